import { Writable } from 'node:stream';

export const turn = () => new Promise((resolve) => setImmediate(resolve));

/** Unlike `events.once`, this adds no 'error' listener. */
export const event = (emitter, name) => new Promise((resolve) => emitter.once(name, resolve));

/** For states that no event announces. One that never comes fails the test by its timeout. */
export async function until(condition) {
  while (!condition()) await turn();
}

/** Resolves on 'close' to the life-cycle events in order, an error as its code. */
export function lifeOf(stream) {
  const seen = [];
  for (const name of ['end', 'finish']) stream.on(name, () => seen.push(name));
  stream.on('error', (error) => seen.push(error.code ?? error.message));
  return event(stream, 'close').then(() => [...seen, 'close']);
}

export async function collect(iterable) {
  const chunks = [];
  for await (const chunk of iterable) chunks.push(Buffer.from(chunk));
  return Buffer.concat(chunks);
}

/** Resolves to the chunks of a stream in flowing mode, as they were emitted. */
export function flow(stream) {
  const chunks = [];
  return new Promise((resolve, reject) => {
    stream.on('data', (chunk) => chunks.push(chunk));
    stream.on('error', reject).on('end', () => resolve(chunks));
  });
}

/** Resolves to the arguments of the callback that is added to the call. */
export function called(target, method, ...args) {
  return new Promise((resolve) => target[method](...args, (...result) => resolve(result)));
}

export function slowSink() {
  const chunks = [];
  const sink = new Writable({
    highWaterMark: 1,
    write(chunk, _encoding, done) {
      chunks.push(chunk);
      setTimeout(done, 1);
    },
  });
  return Object.assign(sink, { chunks });
}
