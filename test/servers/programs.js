// Installs nginx and MinIO from conda-forge, and starts them on loopback in temporary folders.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { defer } from '../support/cleanup.js';
import { tempDir } from '../support/data.js';
import { event } from '../support/events.js';
import { request } from '../support/http.js';
import { TEST_DIR } from '../support/programs.js';

const PREFIX = join(TEST_DIR, '.scratch', 'servers');
const [NGINX, MINIO] = ['sbin/nginx', 'bin/minio'].map((path) => join(PREFIX, path));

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

function installServers() {
  if ([NGINX, MINIO].every((path) => fs.existsSync(path))) return;
  if (spawnSync('micromamba', ['--version']).error) throw new Error('Install micromamba first.');
  const from = ['--override-channels', '--channel', 'conda-forge'];
  const args = ['create', '--yes', '--quiet', '--prefix', PREFIX, ...from, 'nginx', 'minio-server'];
  execFileSync('micromamba', args, { stdio: 'inherit' });
}

async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await event(server, 'listening');
  const { port } = server.address();
  await event(server.close(), 'close');
  return port;
}

/** Resolves once `url` answers with 200. The program is stopped by the clean-up, or at the exit. */
async function serve(url, program, args, env) {
  const child = spawn(program, args, { env, stdio: ['ignore', 'ignore', 'pipe'] });
  let log = '';
  child.stderr.on('data', (text) => {
    log += text;
  });
  const [stop, closed] = [() => child.kill('SIGKILL'), event(child, 'close')];
  process.on('exit', stop);
  defer(() => Promise.all([stop(), closed, process.off('exit', stop)]));
  for (let tries = 0; tries < 1500 && child.exitCode === null; tries++) {
    if ((await request(url).catch(() => ({}))).status === 200) return;
    await sleep(20);
  }
  throw new Error(`${program} did not start:\n${log}`);
}

/** Serves the folder `root`. The first part of a path picks the settings that it is served with. */
export async function startNginx() {
  installServers();
  const [home, root, port] = [tempDir(), tempDir(), await freePort()];
  const LOCATIONS = {
    plain: '',
    'no-etag': 'etag off;',
    'no-ranges': 'max_ranges 0;',
    gzip: 'gzip on; gzip_types *; gzip_min_length 1;',
    slow: 'limit_rate 2m;',
  };
  const locations = Object.entries(LOCATIONS).map(
    ([name, settings]) => `location /${name}/ { alias ${root}/; ${settings} }`,
  );
  // Started as root, it looks for a group that Debian lacks.
  const asRoot = process.getuid() === 0 ? 'user root root;' : '';
  const temps = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${home}/${name};`,
  );
  fs.writeFileSync(
    join(home, 'nginx.conf'),
    `${asRoot} daemon off; master_process off; pid ${home}/pid; events {}
    http {
      access_log off; ${temps.join(' ')}
      server {
        listen 127.0.0.1:${port}; location = / { return 200; } ${locations.join(' ')}
        location ~ ^/moved/(.*) { return 302 /plain/$1; }
      }
    }`,
  );
  const url = `http://127.0.0.1:${port}/`;
  await serve(url, NGINX, ['-p', home, '-c', 'nginx.conf', '-e', 'stderr'], {});
  return { url, root };
}

/** Resolves to its URL, and to a client of the SDK. It has one bucket, named `bucket`. */
export async function startMinio(parent = os.tmpdir()) {
  installServers();
  useSdkEnv();
  const [home, port] = [tempDir(parent), await freePort()];
  const url = `http://127.0.0.1:${port}/`;
  const args = ['server', '--quiet', '--address', `127.0.0.1:${port}`, join(home, 'data')];
  await serve(`${url}minio/health/cluster`, MINIO, args, {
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
