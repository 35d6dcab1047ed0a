// What the jobs that read over HTTP share.
import { fork } from 'node:child_process';
import { event } from '../support/events.js';
import { rangeHeader } from '../support/http.js';
import { OURS, require } from './harness.js';

/** Starts slow-server.js, which lists the `settings`, in a process that ends with this one. */
export async function startServer(settings) {
  const program = new URL('slow-server.js', import.meta.url);
  const server = fork(program, [JSON.stringify(settings)], { execArgv: [] });
  return {
    url: await event(server, 'message'),
    counts() {
      server.send('counts');
      return event(server, 'message');
    },
  };
}

/** A commit that has no `openUrl()` gets the reader that its users wrote. */
export function loadOpenUrl() {
  if (require(`${OURS}/package.json`).exports['./http']) return require(`${OURS}/http`).openUrl;
  const { createFromReader } = require(OURS);
  return async (url) =>
    createFromReader({
      size: Number((await fetch(url, { method: 'HEAD' })).headers.get('content-length')),
      async read(position, length) {
        const response = await fetch(url, { headers: rangeHeader(position, length) });
        return new Uint8Array(await response.arrayBuffer());
      },
    });
}
