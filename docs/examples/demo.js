// Uploads a file as parallel slices of one fd to a loopback server, which writes them through one
// fd of its own. Usage: npm run demo [-- FILE]
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs/promises';
import http from 'node:http';
import os from 'node:os';
import { join, resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { open } from 'fd-slicer-next';

const PARTS = 8;

async function sha256(slicer) {
  const hash = createHash('sha256');
  for await (const chunk of slicer.chunks()) hash.update(chunk);
  return hash.digest('hex');
}

function createServer(target, size) {
  let [received, shown] = [0, 0];
  return http.createServer(async (request, response) => {
    const [, start, end] = /^\/(\d+)-(\d+)$/.exec(request.url)?.map(Number) ?? [];
    if (!(start <= end && end <= size)) return response.writeHead(400).end();
    // A body that is too long fails at `end`, and with `exact` so does a body that is too short.
    const stream = target.createWriteStream({ start, end, exact: true });
    let counted = 0;
    stream.on('progress', () => {
      received += stream.bytesWritten - counted;
      counted = stream.bytesWritten;
      const tenths = Math.floor((10 * received) / size);
      if (tenths > shown) console.log(`${`${tenths * 10}%`.padStart(4)} ${received} bytes`);
      shown = tenths;
    });
    const stored = await pipeline(request, stream).then(() => true, console.error);
    response.writeHead(stored ? 204 : 400).end();
  });
}

async function send(part, port) {
  const path = `/${part.start}-${part.end}`;
  const request = http.request({ host: '127.0.0.1', port, path, method: 'PUT', agent: false });
  const [[response]] = await Promise.all([
    once(request, 'response'),
    pipeline(part.createReadStream(), request),
  ]);
  if (response.resume().statusCode !== 204) throw new Error(`part ${path} was refused`);
}

async function transfer(from, to) {
  const source = await open(from, 'r', { detectChanges: true });
  const target = await open(to, 'w+');
  const size = await source.size();
  const server = createServer(target, size).listen(0, '127.0.0.1');
  try {
    await once(server, 'listening');
    const parts = await source.split(Math.ceil(size / PARTS) || 1);
    console.log(`Uploading ${size} bytes in ${parts.length} parts`);
    await Promise.all(parts.map((part) => send(part, server.address().port)));
    const [sent, stored] = await Promise.all([sha256(source), sha256(target)]);
    console.log(`sent   ${sent}\nstored ${stored}`);
    if (sent !== stored) throw new Error('the SHA-256 sums differ');
    console.log('The SHA-256 sums match.');
  } finally {
    server.close();
    server.closeAllConnections();
    await Promise.all([source.close(), target.close()]);
  }
}

const folder = await fs.mkdtemp(join(os.tmpdir(), 'fd-slicer-demo-'));
try {
  // npm runs scripts in the package's folder, and names the caller's in INIT_CWD.
  const given = process.argv[2] && resolve(process.env.INIT_CWD ?? '.', process.argv[2]);
  const sample = join(folder, 'sample');
  if (!given) await fs.writeFile(sample, randomBytes(64 * 1024 * 1024));
  await transfer(given || sample, join(folder, 'received'));
} catch (error) {
  console.error(`Failed: ${error.message}`);
  process.exitCode = 1;
} finally {
  await fs.rm(folder, { recursive: true });
}
