// The blocks and the table of docs/uploading.md, against the real clients. Run through runtimes/drive.js.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { PutObjectCommand } from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { MiB, sameBytes, tempFile } from '../support/data.js';
import { collect, turn } from '../support/events.js';
import { listen } from '../support/http.js';
import { importFromManual, read, serversDir } from '../support/manual.js';
import { output, start, TEST_DIR } from '../support/programs.js';
import { data, openParts, PART, plainBackend, sendingCases } from '../support/sending.js';
import {
  azureBackend,
  BLOCK_ID,
  blobClient,
  formBackend,
  s3Backend,
  tusBackend,
} from './backends.js';
import { startMinio } from './programs.js';
import { OBJECT, s3Client } from './s3-client.js';

// axios and Azure's SDK would take a proxy from the environment.
for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) delete process.env[name];

const PAGE = 'docs/uploading.md';
const load = (heading) => importFromManual(PAGE, heading, serversDir());

/** The bytes of a form that are not those of its one file. */
function framingOf(headers) {
  const boundary = headers['content-type'].split('boundary=')[1];
  const lines = [
    `--${boundary}`,
    'Content-Disposition: form-data; name="file"; filename="part"',
    'Content-Type: application/octet-stream',
    '',
    '',
    `--${boundary}--`,
  ];
  return `${lines.join('\r\n')}\r\n`;
}

const CLIENTS = {
  undici: {},
  got: {},
  axios: {},
  'form-data': {
    startBackend: formBackend,
    lengthOf: (headers) => headers['content-length'] - framingOf(headers).length,
    chunksEmpty: true,
  },
  'The S3 SDK': {
    startBackend: s3Backend,
    call: (send, part, url, { UploadId = 'id' }) =>
      send(part, s3Client(url), { ...OBJECT, UploadId, PartNumber: 1 }),
    lengthOf: (headers) => Number(headers['x-amz-decoded-content-length']),
  },
  "Azure's SDK": {
    startBackend: azureBackend,
    call: (send, part, url, { path }) => send(part, blobClient(url, path), BLOCK_ID),
    leavesConnection: true,
  },
  'tus-js-client': {
    startBackend: tusBackend,
    call: (send, part, url) => send(part, { endpoint: `${url}files`, retryDelays: [0] }),
    hasData: ({ method }) => method === 'PATCH',
    answerOther: (_request, response) =>
      response
        .writeHead(201, { location: '/files/1', 'upload-offset': 0, 'upload-length': PART })
        .end(),
  },
};

for (const [heading, client] of Object.entries(CLIENTS)) {
  describe(`sending a part with ${heading}`, () =>
    sendingCases({ load: () => load(heading), ...client }));
}

describe('a client that retries by itself', () => {
  for (const heading of ["Azure's SDK", 'tus-js-client']) {
    test(`${heading} stores the part after a connection is cut midway`, async () => {
      const { startBackend, call, hasData = () => true } = CLIENTS[heading];
      const [{ send }, backend] = await Promise.all([load(heading), startBackend()]);
      const { part, released } = await openParts();
      let count = 0;
      const url = await listen((request, response) => {
        if (!hasData(request) || ++count > 1) return backend.handle(request, response);
        request.once('data', () => request.socket.destroy());
      });
      await call(send, part, url, backend);
      assert.ok(count > 1);
      sameBytes(await backend.stored(), data.subarray(0, PART));
      await released();
    });
  }

  test("tus-js-client doesn't retry once the file has failed", async () => {
    const [{ send }, { path, part }] = await Promise.all([load('tus-js-client'), openParts()]);
    const endpoint = `${await listen(tusBackend().handle)}files`;
    let retries = 0;
    fs.truncateSync(path, 1000);
    await assert.rejects(send(part, { endpoint, onShouldRetry: () => !++retries }), {
      code: 'ECHANGED',
    });
    await turn();
    assert.equal(retries, 0);
  });

  test('tus-js-client resumes from an uploadUrl, and sends only what the server lacks', async () => {
    const [{ send }, backend, { part }] = [
      await load('tus-js-client'),
      tusBackend(),
      await openParts(),
    ];
    const offsets = [];
    let uploadUrl;
    const url = await listen((request, response) => {
      if (request.method !== 'PATCH') return backend.handle(request, response);
      uploadUrl = new URL(request.url, url).href;
      if (offsets.push(request.headers['upload-offset'] / MiB) !== 2)
        return backend.handle(request, response);
      request.resume().on('end', () => response.writeHead(403).end());
    });
    await assert.rejects(send(part, { endpoint: `${url}files` }), /403/);
    assert.equal(await send(part, { uploadUrl }), uploadUrl);
    assert.deepEqual(offsets, [0, 8, 8, 16]);
    sameBytes(backend.stored(), data.subarray(0, PART));
  });
});

describe('the table of clients', () => {
  const small = data.subarray(0, 10_000);
  const rows = [...read(PAGE).matchAll(/^\| \[(.*?)\]\(.*?\) \| (.*) \|$/gm)].map(
    ([, name, rest]) => {
      const [version, , length, failure] = rest.split(' | ');
      return { name, version, length, failure };
    },
  );
  const PACKAGES = {
    'The S3 SDK': '@aws-sdk/client-s3',
    "Azure's SDK": '@azure/storage-blob',
  };
  const FAILURES = {
    'rejects, with our error as `cause`': 'cause',
    'rejects, with our error as `causingError`': 'causingError',
    'rejects with our `code`': 'code',
    '**uncaught exception**': 'uncaught',
  };

  async function bare(name, url, ...flags) {
    const args = [join(TEST_DIR, 'servers/bare-client.js'), name, url, tempFile(small), ...flags];
    return JSON.parse(await output(start(process.execPath, args)));
  }

  test('has a row for each block, with the major version that is installed', () => {
    assert.deepEqual(
      rows.map(({ name }) => name),
      ['`fetch`', '`node:http`', ...Object.keys(CLIENTS)],
    );
    const [light, heavy] = ['test', 'test/servers'].map(
      (folder) => JSON.parse(read(`${folder}/package.json`)).dependencies,
    );
    for (const { name, version } of rows.slice(2)) {
      assert.equal({ ...light, ...heavy }[PACKAGES[name] ?? name].split('.')[0], version, name);
    }
  });

  for (const { name, length, failure } of rows) {
    test(`says how ${name} learns the length, and what it does if the stream fails`, async () => {
      const backend =
        name === 'tus-js-client'
          ? tusBackend()
          : name === 'form-data'
            ? formBackend()
            : plainBackend();
      let headers;
      const url = await listen((request, response) => {
        headers = request.headers;
        backend.handle(request, response);
      });
      assert.ok((await bare(name, url)).resolved);
      const stated = headers['content-length'] ?? headers['x-amz-decoded-content-length'];
      if (length === "the stream's `byteLength`") assert.equal(stated, `${small.length}`);
      else sameBytes(await backend.stored(), small);
      if (length.startsWith('your ')) {
        assert.deepEqual([stated, headers['transfer-encoding']], [undefined, 'chunked']);
      } else if (length.startsWith('a required ')) {
        assert.match(
          (await bare(`${name} with no length`, url)).message,
          /contentLength|uploadSize/,
        );
      } else {
        assert.equal(length, "the stream's `byteLength`");
      }
      assert.equal((await bare(name, url, 'truncated'))[FAILURES[failure]], 'EPARTIALREAD');
    });
  }

  test('a stream from the fileReader of tus raises an uncaught exception if it fails', async () => {
    const url = await listen(tusBackend().handle);
    const outcome = await bare('tus-js-client with a reader of streams', url, 'truncated');
    assert.deepEqual(outcome, { uncaught: 'EPARTIALREAD' });
  });

  test('a presigned PUT to MinIO gets 411 without the header, and is stored by each block', async () => {
    const [{ url }, { last }] = await Promise.all([startMinio(), openParts()]);
    // By default the URL would be signed with the checksum of an empty body.
    const s3 = s3Client(url, { requestChecksumCalculation: 'WHEN_REQUIRED' });
    for (const [index, { name }] of rows.slice(0, 5).entries()) {
      const where = { ...OBJECT, Key: `key${index}` };
      const signed = await getSignedUrl(s3, new PutObjectCommand(where));
      assert.equal((await bare(name, signed)).status, 411, name);
      await (await load(name)).send(last, signed);
      sameBytes(await collect((await s3.getObject(where)).Body), data.subarray(PART));
    }
  });

  test('fetch, got and axios by default take the 200 of a sign-in page for success', async () => {
    const url = await listen((request, response) =>
      request.resume().on('end', () => {
        response.writeHead(request.url === '/' ? 303 : 200, { location: '/sign-in' }).end();
      }),
    );
    for (const name of ['`fetch`', 'got', 'axios']) {
      assert.deepEqual(await bare(name, url), { resolved: true, status: 200 }, name);
    }
  });
});
