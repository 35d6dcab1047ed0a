// All that the package asks of its host: Node's modules, and the globals that a host may lack, wrap,
// replace or fake. The build gives each entry point only the modules that it uses.
import type { AsyncResource } from 'node:async_hooks';
import crypto from 'node:crypto';
import events from 'node:events';
import nodeFs from 'node:fs';
import nodeOs from 'node:os';
import nodePath from 'node:path';
import nodeStreams from 'node:stream';
import type { UnderlyingByteSource } from 'node:stream/web';
import nodeUtil from 'node:util';

export { EventEmitter, errorMonitor } from 'node:events';
export { Readable, Writable } from 'node:stream';
export { StringDecoder } from 'node:string_decoder';

// A module's functions are looked up at each call, so graceful-fs, tracers and test doubles apply.
export const fs: Pick<typeof nodeFs, FsMember> = nodeFs;
type FsMember =
  | (
      | 'read'
      | 'readv'
      | 'write'
      | 'writev'
      | 'close'
      | 'fstat'
      | 'fstatSync'
      | 'fsync'
      | 'ftruncate'
    )
  | ('open' | 'stat' | 'mkdir' | 'rmdir' | 'unlink' | 'constants');
export const streams: Pick<typeof nodeStreams, StreamsMember> = nodeStreams;
type StreamsMember = 'addAbortSignal' | 'finished' | 'pipeline' | 'Duplex';
export const util: Pick<typeof nodeUtil, 'inspect' | 'getSystemErrorMap'> = nodeUtil;
export const os: Pick<typeof nodeOs, 'tmpdir'> = nodeOs;
export const paths: Pick<typeof nodePath, 'dirname' | 'join' | 'resolve' | 'sep'> = nodePath;
export const randomName = (): string => crypto.randomUUID();

/** `Buffer` is kept here because the global is a getter, which is slow in a loop over small chunks. */
export const NodeBuffer = Buffer;

const sample = (async () => {})();

/**
 * The language's own Promise. A library in the global's place, such as Bluebird, runs its handlers
 * later, on timers that may be fake, and in the wrong async context.
 */
export const NativePromise = sample.constructor as PromiseConstructor;

let seenThen: unknown;
let isThenNative = false;

/**
 * `false` where core-js has put its own in there too, or zone.js has replaced `then`. Those handlers
 * lose the async context.
 */
export function isPromiseNative(): boolean {
  if (sample.then !== seenThen) {
    seenThen = sample.then;
    isThenNative = [sample, sample.then()].every(
      (promise) => Object.getPrototypeOf(promise) === NativePromise.prototype,
    );
  }
  return isThenNative;
}

/** `NaN` in a bundle for the browser. */
export const nodeMajor = (): number => Number.parseInt(process.versions?.node, 10);

export const isWindows = (): boolean => process.platform === 'win32';

/** Does nothing in a bundle for the browser. */
export const warn = (message: string, code: string): void =>
  process.emitWarning?.(message, { code });

declare const Deno: { permissions: { querySync(what: object): { state: string } } } | undefined;

/** A variable of the environment, if it may be read. Deno would stop to ask for the permission. */
export function environment(variable: string): string | undefined {
  try {
    const permission =
      typeof Deno === 'object' && Deno.permissions.querySync({ name: 'env', variable });
    return !permission || permission.state === 'granted' ? process.env[variable] : undefined;
  } catch {
    return undefined;
  }
}

/** `process.nextTick` as it is now. It changes whenever the host wraps or fakes it, or puts it back. */
export const hostTick = (): ((callback: () => void) => void) => process.nextTick;

/** `setImmediate` as it is now, which may be a fake. Returns `false` if there is none, as in jsdom. */
export function tryImmediate(callback: () => void): boolean {
  if (typeof setImmediate !== 'function') return false;
  setImmediate(callback);
  return true;
}

/** No process has a file open under this number. */
const NO_FD = 2 ** 31 - 1;

/** Calls back from Node's thread pool, unless `fs` is missing or a double. */
export function afterIdleCall(callback: () => void): void {
  if (fs.fstat) fs.fstat(NO_FD, () => callback());
}

/**
 * Calls back from an event that no fake clock holds up, and returns the function that calls it off.
 * Node 14 and jsdom have no `MessageChannel`.
 */
export function afterRealEvent(callback: () => void): (() => void) | undefined {
  if (typeof MessageChannel !== 'function') return void afterIdleCall(callback);
  const { port1, port2 } = new MessageChannel();
  // Bun and Deno deliver messages ahead of ticks and immediates. There the event is a signal's timer,
  // and the port only keeps the process alive.
  const signal = (process.versions?.bun || process.versions?.deno) && AbortSignal.timeout(1);
  const callOff = (): void => {
    // Both ends are named, or Bun would collect one and let the process exit.
    port1.close();
    port2.close();
    if (signal) signal.onabort = null;
  };
  const onEvent = (): void => {
    callOff();
    callback();
  };
  (port1 as { onmessage?: () => void }).onmessage = onEvent;
  if (signal) signal.onabort = onEvent;
  else port2.postMessage(0);
  return callOff;
}

type ResourceClass = new (type: string) => AsyncResource;

/** `async_hooks` has this class, but bundles lack that module. `events` has led to it since Node 16.14. */
function findResource(): ResourceClass | null {
  const { EventEmitterAsyncResource: Emitter } = events;
  if (!Emitter) return null;
  const made = new Emitter({ name: 'FD_SLICER' }).asyncResource.constructor;
  const plain = Object.getPrototypeOf(made);
  if (plain.prototype?.runInAsyncScope) return plain;
  return made as ResourceClass;
}

let Resource: ResourceClass | null | undefined;

/**
 * Ties `callback` to the async context of the running code, as `AsyncLocalStorage` sees it. A promise's
 * handler needs none of this, but a function that is kept in a list and called from elsewhere does.
 */
export function bindContext<Args extends unknown[]>(
  callback: (...args: Args) => void,
): (...args: Args) => void {
  if (Resource === undefined) Resource = findResource();
  if (!Resource) return callback;
  const resource = new Resource('FD_SLICER');
  return (...args) => resource.runInAsyncScope(callback, undefined, ...args);
}

/** The source text of a function, past any `toString` of its own. Empty if the host withholds it. */
export function sourceOf(code: unknown): string {
  try {
    return Function.prototype.toString.call(code);
  } catch {
    return '';
  }
}

/** Whether `sourceOf` is the language's. zone.js puts in one that passes a wrapper off as what it wraps. */
export const isSourceTrue = (): boolean => !('prototype' in Function.prototype.toString);

/** Holds `target` strongly in Node 12 and older, which have no `WeakRef`. */
export const weakly = <T extends object>(target: T): { deref(): T | undefined } =>
  typeof WeakRef === 'function' ? new WeakRef(target) : { deref: () => target };

export type Controller = Pick<AbortController, 'signal' | 'abort'>;

/** Has no signal in Node 14 and older, which have no `AbortController`. */
export const makeController = (): Controller =>
  typeof AbortController === 'function' ? new AbortController() : ({ abort() {} } as Controller);

export const byteStream = (source: UnderlyingByteSource): ReadableStream<Uint8Array> =>
  new ReadableStream(source);

export const isPath = (value: unknown): value is nodeFs.PathLike =>
  typeof value === 'string' || ArrayBuffer.isView(value) || value instanceof URL;

/** `undefined` for what is no URL. The parser's own error would quote it. */
export function parseUrl(text: unknown, base?: URL): URL | undefined {
  try {
    return new URL(String(text), base);
  } catch {
    return undefined;
  }
}

export const hostFetch = (): unknown => typeof fetch === 'function' && fetch;

/** Whether `fetch` turns compression off for a range, as its standard says. Bun's does not. */
export const asksForIdentity = (): boolean => !process.versions?.bun;

export interface Timer {
  restart(): void;
  stop(): void;
}

export function startTimer(time: number, callback: () => void): Timer {
  let timer = setTimeout(callback, time);
  const stop = (): void => clearTimeout(timer);
  const restart = (): void => {
    // Node's own way is much the faster. Elsewhere a timer may be a number.
    if (timer.refresh) return void timer.refresh();
    stop();
    timer = setTimeout(callback, time);
  };
  return { restart, stop };
}

/** In milliseconds, and `NaN` for what is no date. */
export const timeUntil = (date: string): number => Date.parse(date) - Date.now();
