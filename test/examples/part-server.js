// The server's side of resumable-upload.js, and of the README's upload.
import assert from 'node:assert/strict';
import { MiB } from '../support/data.js';
import { collect } from '../support/events.js';
import { listen } from '../support/http.js';
import { fromManual } from '../support/manual.js';
import { fetchingExample } from './fetching.js';

/**
 * Keeps `parts` in memory by URL, and notes in `puts` the MiB at which each complete PUT starts.
 * `intercept({ method, url, at, attempt, body, response })` sees each request first. It may return a
 * status to answer with, or `null` and deal with the response itself. `attempt` counts a part's PUTs.
 */
export async function serveParts(intercept = () => {}) {
  const server = { parts: new Map(), puts: [], intercept };
  server.url = await listen(async (request, response) => {
    const { method, url } = request;
    const body = await collect(request).catch(() => {});
    if (!body) return;
    const at = startOf(url) / MiB;
    if (method === 'PUT') server.puts.push(at);
    const attempt = server.puts.filter((each) => each === at).length;
    const status = await server.intercept({ method, url, at, attempt, body, response });
    if (status === null) return;
    if (status) return response.writeHead(status).end();
    if (method === 'PUT') {
      server.parts.set(url, body);
      return response.writeHead(204).end();
    }
    const part = server.parts.get(url);
    response.writeHead(part ? 200 : 404, { 'content-length': part?.length ?? 0 }).end();
  });
  server.stored = () =>
    [...server.parts].sort(([a], [b]) => startOf(a) - startOf(b)).map(([, body]) => body);
  return server;
}

export const README_UPLOAD = fromManual('README.md', 'Install and use', 'js');

export const readmeUploadTo = (url) =>
  README_UPLOAD.replace('https://example.com', new URL(url).origin);

export const startOf = (url) => Number.parseInt(url.split('/').at(-1), 10);

/** Prints the length of each pause between retries to stderr, and skips the pause. */
const SKIP_PAUSES = `import timers from 'node:timers/promises';
  import { syncBuiltinESMExports } from 'node:module';
  const pause = timers.setTimeout;
  timers.setTimeout = (time, ...rest) => (console.error('pause ' + time), pause(0, ...rest));
  syncBuiltinESMExports();`;

export const upload = (path, url, before = '') =>
  fetchingExample('resumable-upload.js', [path, url], SKIP_PAUSES + before);

/** The percentages that a run printed, which must rise. */
export function progressOf(stdout) {
  const figures = (stdout.match(/^\d+(?=%$)/gm) ?? []).map(Number);
  assert.ok(
    figures.every((figure, i) => i === 0 || figure > figures[i - 1]),
    stdout,
  );
  return figures;
}

/** Asserts that a run fails for this reason, without having said 100%, and resolves to its result. */
export async function assertUploadFails(child, pattern) {
  const result = await child.done;
  assert.ok(!progressOf(result.stdout).includes(100), 'it said 100%');
  assert.match(result.stderr, pattern);
  assert.equal(result.status, 1);
  return result;
}
