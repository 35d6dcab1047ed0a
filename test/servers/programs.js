// Starts each server on loopback, in temporary folders, for the rest of the test.
import assert from 'node:assert/strict';
import { createHmac, randomBytes } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import { join } from 'node:path';
import { defer } from '../support/cleanup.js';
import { tempDir } from '../support/data.js';
import { request } from '../support/http.js';
import { nodeOf, ROOT, TEST_DIR } from '../support/programs.js';
import { freePort, serve } from './daemon.js';
import { fromConda, fromDebian } from './install.js';

const isRoot = process.getuid?.() === 0;

/**
 * Serves a new folder with the command that `commandFor({ home, root, port })` returns, as
 * `[program, args, env]`. `put(name, bytes)` creates or replaces a file, and returns its URL.
 */
async function serveFolder(commandFor) {
  const [home, root, port] = [tempDir(), tempDir(), await freePort()];
  const url = `http://127.0.0.1:${port}/`;
  // Validators count whole seconds on most servers, so each version gets a second of its own.
  let seconds = 1e9;
  function put(name, bytes) {
    const next = join(root, 'next');
    fs.writeFileSync(next, bytes);
    fs.chmodSync(next, 0o644);
    fs.utimesSync(next, ++seconds, seconds);
    fs.renameSync(next, join(root, name));
    return url + name;
  }
  // Apache gives up root's rights before it reads a file.
  fs.chmodSync(root, 0o755);
  await serve(put('ready.txt', 'ready'), ...commandFor({ home, root, port }));
  return { url, put };
}

/**
 * `settings` are directives for the server block, which may use the zones `connections` and
 * `requests` (2 a second). Both zones count by path, so that reading one file, or waiting for the
 * server to start, uses up nothing of another file's allowance.
 */
export function startNginx(settings = '') {
  return serveFolder(({ home, root, port }) => {
    const temps = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
      (name) => `${name}_temp_path ${home}/${name};`,
    );
    // Started as root, nginx looks for a group that Debian lacks.
    fs.writeFileSync(
      join(home, 'nginx.conf'),
      `${isRoot ? 'user root root;' : ''} daemon off; master_process off; pid ${home}/pid; events {}
      http {
        access_log off; ${temps.join(' ')}
        limit_conn_zone $uri zone=connections:1m;
        limit_req_zone $uri zone=requests:1m rate=2r/s;
        server { listen 127.0.0.1:${port}; root ${root}; ${settings} }
      }`,
    );
    return [fromConda('sbin/nginx'), ['-p', home, '-c', 'nginx.conf', '-e', 'stderr']];
  });
}

/** nginx behind TLS, with the files that `makeCertificate()` gives. */
export async function startSecureNginx({ cert, key }) {
  const port = await freePort();
  const { put } = await startNginx(
    `listen 127.0.0.1:${port} ssl; ssl_certificate ${cert}; ssl_certificate_key ${key};`,
  );
  const url = `https://127.0.0.1:${port}/`;
  return { url, put: (name, bytes) => url + put(name, bytes).split('/').pop() };
}

/** `settings` are further lines of its configuration. mod_deflate is loaded, and off by default. */
export function startApache(settings = '') {
  return serveFolder(({ home, root, port }) => {
    const modules = ['mpm_event', 'authz_core', 'deflate'].map(
      (name) => `LoadModule ${name}_module ${fromDebian(`usr/lib/apache2/modules/mod_${name}.so`)}`,
    );
    const lines = [
      ...modules,
      ...(isRoot ? ['User nobody', 'Group nogroup'] : []),
      `Listen 127.0.0.1:${port}`,
      'ServerName 127.0.0.1',
      `DocumentRoot ${root}`,
      `PidFile ${home}/pid`,
      `ErrorLog ${home}/errors`,
      settings,
    ];
    fs.writeFileSync(join(home, 'httpd.conf'), `${lines.join('\n')}\n`);
    const libraries = fromDebian(`usr/lib/${os.machine()}-linux-gnu`);
    // With -X there is one process, whose threads still serve many connections.
    const args = ['-X', '-d', home, '-f', 'httpd.conf'];
    return [fromDebian('usr/sbin/apache2'), args, { LD_LIBRARY_PATH: libraries }];
  });
}

export const startBusyBox = () =>
  serveFolder(({ root, port }) => [
    fromDebian('bin/busybox', 'usr/bin/busybox'),
    ['httpd', '-f', '-c', '/dev/null', '-p', `127.0.0.1:${port}`, '-h', root],
  ]);

export const startSirv = () =>
  serveFolder(({ root, port }) => [
    process.execPath,
    [join(TEST_DIR, 'servers/sirv-server.js'), root, port],
  ]);

/** The dev server of the Vite that comes with vitest. */
export const startVite = () =>
  serveFolder(({ root, port }) => [
    process.execPath,
    [join(ROOT, 'node_modules/vite/bin/vite.js'), root, '--host=127.0.0.1', `--port=${port}`],
  ]);

/** The query of a shared access signature that allows all that the tests do with blobs. */
function signForAzure(account, key) {
  const expiry = new Date(Date.now() + 3_600_000).toISOString().replace(/\.\d+/, '');
  const fields = { sp: 'rwc', ss: 'b', srt: 'co', se: expiry, sv: '2019-12-12' };
  const { sp, ss, srt, se, sv } = fields;
  // The empty lines are the start time, the address range and the protocol.
  const signed = `${account}\n${sp}\n${ss}\n${srt}\n\n${se}\n\n\n${sv}\n`;
  const sig = createHmac('sha256', key).update(signed).digest('base64');
  return new URLSearchParams({ ...fields, sig });
}

/** Azure's blob emulator, which needs Node 22. `put(name, bytes)` resolves to a signed URL. */
export async function startAzurite({ inMemory = false } = {}) {
  const [home, port, key] = [tempDir(), await freePort(), randomBytes(32)];
  const query = signForAzure('tester', key);
  const urlOf = (path) => `http://127.0.0.1:${port}/tester/${path}?${query}`;
  const args = [
    join(TEST_DIR, 'servers/node_modules/azurite/dist/src/blob/main.js'),
    ...['--blobHost', '127.0.0.1', '--blobPort', port],
    ...(inMemory ? ['--inMemoryPersistence'] : ['--location', home]),
    ...['--disableTelemetry', '--silent'],
  ];
  const env = { HOME: home, AZURITE_ACCOUNTS: `tester:${key.toString('base64')}` };
  await serve(urlOf('container/missing'), nodeOf(22), args, env, 404);
  async function create(url, options) {
    const { status, body } = await request(url, { method: 'PUT', ...options });
    assert.equal(status, 201, String(body));
    return url;
  }
  await create(`${urlOf('container')}&restype=container`);
  const headers = { 'x-ms-blob-type': 'BlockBlob' };
  return { put: (name, body) => create(urlOf(`container/${name}`), { headers, body }) };
}

/** Keeps the SDK from looking for credentials anywhere else. MinIO is started with these. */
const SDK_ENV = {
  AWS_REGION: 'us-east-1',
  AWS_ACCESS_KEY_ID: 'tester',
  AWS_SECRET_ACCESS_KEY: 'only-on-loopback',
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_CONFIG_FILE: '/dev/null',
  AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
};

function useSdkEnv() {
  for (const name of Object.keys(process.env))
    if (name.startsWith('AWS_')) delete process.env[name];
  Object.assign(process.env, SDK_ENV);
}

/** Resolves to its URL, and to a client of the SDK. It has one bucket, named `bucket`. */
export async function startMinio(parent = os.tmpdir()) {
  useSdkEnv();
  const [home, port] = [tempDir(parent), await freePort()];
  const url = `http://127.0.0.1:${port}/`;
  const args = ['server', '--quiet', '--address', `127.0.0.1:${port}`, join(home, 'data')];
  await serve(`${url}minio/health/cluster`, fromConda('bin/minio'), args, {
    HOME: home,
    MINIO_ROOT_USER: SDK_ENV.AWS_ACCESS_KEY_ID,
    MINIO_ROOT_PASSWORD: SDK_ENV.AWS_SECRET_ACCESS_KEY,
    MINIO_BROWSER: 'off',
    MINIO_UPDATE: 'off',
    MINIO_CALLHOME_ENABLE: 'off',
  });
  const { S3 } = await import('@aws-sdk/client-s3');
  const s3 = new S3({ endpoint: url, forcePathStyle: true });
  defer(() => s3.destroy());
  await s3.createBucket({ Bucket: 'bucket' });
  return { url, s3 };
}
