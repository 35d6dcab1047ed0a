// What the short programs share. It is loaded before the host has changed anything.
const { AsyncLocalStorage } = require('node:async_hooks');
const { createHash } = require('node:crypto');
const fs = require('node:fs');
const { join } = require('node:path');

const { Promise: RealPromise } = globalThis;
const promise = (executor) => new RealPromise(executor);
const all = (promises) => RealPromise.all(promises);

/** Unlike `events.once`, this adds no 'error' listener. */
const event = (emitter, name) => promise((resolve) => emitter.once(name, resolve));

/** Resolves to the arguments of the callback that is added to the call. */
const called = (target, method, ...args) =>
  promise((resolve) => target[method](...args, (...result) => resolve(result)));

/** Resolves to all the bytes of a stream in flowing mode. */
function flow(stream) {
  const chunks = [];
  stream.on('data', (chunk) => chunks.push(chunk));
  return event(stream, 'end').then(() => Buffer.concat(chunks));
}

/** A megabyte with no period, so a chunk from the wrong place never passes. */
const DATA = createHash('shake128', { outputLength: 2 ** 20 }).digest();

let files = 0;

/** Makes a file in `folder`, and returns its path. */
function fileWith(folder, content) {
  const path = join(folder, `file-${files++}`);
  fs.writeFileSync(path, content);
  return path;
}

const fdWith = (folder, content) => fs.openSync(fileWith(folder, content), 'r+');

/** Runs each action in a context of its own. Resolves to those whose callback ran in another. */
async function strays(actions, storage = new AsyncLocalStorage()) {
  const seen = Object.entries(actions).map(([name, act]) =>
    promise((resolve) =>
      storage.run(name, act, () => resolve(storage.getStore() !== name && name)),
    ),
  );
  const names = (await all(seen)).filter(Boolean);
  storage.disable?.();
  return names;
}

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

module.exports = { all, called, DATA, event, fdWith, fileWith, flow, promise, strays, times };
