// Downloads from a port on loopback, and prints the body's length, or with 'hash' its SHA-256.
import { createHash } from 'node:crypto';
import http from 'node:http';

const [port, mode] = process.argv.slice(2);
http.get({ host: '127.0.0.1', port, agent: false }, (response) => {
  const hash = mode === 'hash' && createHash('sha256');
  let length = 0;
  response.on('data', (chunk) => {
    length += chunk.length;
    if (hash) hash.update(chunk);
  });
  response.on('end', () => console.log(hash ? hash.digest('hex') : length));
});
