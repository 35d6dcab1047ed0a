// Runs inside a project that recipes.js has installed. Its argument names `processRequest`'s module.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import { createRequire } from 'node:module';
import { buffer } from 'node:stream/consumers';

const { ReadStream } = createRequire(import.meta.url)('fd-slicer-next/capacitor');
const { default: processRequest } = await import(process.argv[2]);
const data = randomBytes(500_000);

const server = http.createServer(async (request, response) => {
  const { variables } = await processRequest(request, response);
  const stream = (await variables.file.promise).createReadStream();
  const whole = data.equals(await buffer(stream));
  response.end(
    `${stream instanceof ReadStream ? 'ours' : 'theirs'}, ${whole ? 'whole' : 'damaged'}`,
  );
});
await once(server.listen(0, '127.0.0.1'), 'listening');

const body = new FormData();
body.append('operations', '{"variables":{"file":null}}');
body.append('map', '{"0":["variables.file"]}');
body.append('0', new Blob([data]), 'file');
const response = await fetch(`http://127.0.0.1:${server.address().port}/`, {
  method: 'POST',
  body,
});
console.log(await response.text());
server.close();
server.closeAllConnections();
