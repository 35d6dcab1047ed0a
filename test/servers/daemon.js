// Runs a server's process for the rest of the test.
import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { defer } from '../support/cleanup.js';
import { event } from '../support/events.js';
import { request } from '../support/http.js';

/**
 * Finds a port below Linux's ephemeral range. A port from that range could be given to some other socket
 * before the server has started.
 */
export async function freePort() {
  const port = randomInt(20_000, 32_768);
  const server = net.createServer();
  const isFree = await new Promise((resolve) => {
    server.on('error', () => resolve(false)).listen(port, '127.0.0.1', () => resolve(true));
  });
  if (!isFree) return freePort();
  await event(server.close(), 'close');
  return port;
}

/** Resolves once `url` answers with `status`. The program is stopped by the clean-up, or at the exit. */
export async function serve(url, program, args, env = {}, status = 200) {
  const child = spawn(program, args, { env, stdio: ['ignore', 'ignore', 'pipe'] });
  let log = '';
  child.stderr.on('data', (text) => {
    log += text;
  });
  // BusyBox forks for each connection, and 'close' would wait for those processes too.
  const [stop, exited] = [() => child.kill('SIGKILL'), event(child, 'exit')];
  process.on('exit', stop);
  defer(() => Promise.all([stop(), exited, process.off('exit', stop)]));
  for (let tries = 0; tries < 1500 && child.exitCode === null; tries++) {
    if ((await request(url).catch(() => ({}))).status === status) return;
    await sleep(20);
  }
  throw new Error(`${program} did not start:\n${log}`);
}
