// Everything that the package needs from its host: Node's modules, and the globals that a host may
// lack, wrap, replace or fake. The build gives each entry point only the modules that it uses.
import type { AsyncResource } from 'node:async_hooks';
import crypto from 'node:crypto';
import events, { type EventEmitter } from 'node:events';
import nodeFs from 'node:fs';
import nodeOs from 'node:os';
import nodePath from 'node:path';
import nodeStreams from 'node:stream';
import type { UnderlyingByteSource } from 'node:stream/web';
import nodeUtil from 'node:util';

export { EventEmitter, errorMonitor } from 'node:events';
export { Readable, Writable } from 'node:stream';
export { StringDecoder } from 'node:string_decoder';

/** What Node takes as the listener of any event. */
export type AnyListener = Parameters<EventEmitter['on']>[1];

// A module's functions are looked up at each call, so graceful-fs, tracers and mocks apply.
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

const nativePromiseInstance = (async () => {})();

/**
 * The built-in Promise. A library that replaces the global, such as Bluebird, runs its handlers
 * later, on timers that may be fake, and in the wrong async context.
 */
export const NativePromise = nativePromiseInstance.constructor as PromiseConstructor;

let lastCheckedThen: unknown;
let isThenNative = false;

/**
 * `false` if core-js has replaced even `NativePromise`, or zone.js has replaced `then`. Their
 * handlers lose the async context.
 */
export function isPromiseNative(): boolean {
  if (nativePromiseInstance.then !== lastCheckedThen) {
    lastCheckedThen = nativePromiseInstance.then;
    isThenNative = [nativePromiseInstance, nativePromiseInstance.then()].every(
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

/**
 * An environment variable, or `undefined` if there is no permission to read it. Deno would
 * otherwise prompt the user.
 */
export function environment(variable: string): string | undefined {
  try {
    const permission =
      typeof Deno === 'object' && Deno.permissions.querySync({ name: 'env', variable });
    return !permission || permission.state === 'granted' ? process.env[variable] : undefined;
  } catch {
    return undefined;
  }
}

/** The current `process.nextTick`, which changes whenever the host wraps, fakes or restores it. */
export const hostTick = (): ((callback: () => void) => void) => process.nextTick;

/**
 * Calls the current `setImmediate`, which may be a fake, and returns a function that cancels the call.
 * Returns `undefined` if there is no `setImmediate`, as in jsdom.
 */
export function tryImmediate(callback: () => void): (() => void) | undefined {
  if (typeof setImmediate !== 'function') return undefined;
  const immediate = setImmediate(callback);
  const clear = typeof clearImmediate === 'function' ? clearImmediate : undefined;
  return () => {
    if (clear) clear(immediate);
  };
}

/** The current `setImmediate`, if there is one. */
export const hostImmediate = (): unknown => typeof setImmediate === 'function' && setImmediate;

/** No process has a file open under this number. */
const NO_FD = 2 ** 31 - 1;

/** Calls back after a thread-pool round trip, unless `fs` is missing or mocked. */
export function afterThreadPoolCall(callback: () => void): void {
  if (fs.fstat) fs.fstat(NO_FD, () => callback());
}

/**
 * Calls back from an event that fake timers can't delay, and returns a function that cancels the
 * call. Node 14 and jsdom have no `MessageChannel`, so there the event comes from the thread pool
 * and can't be cancelled.
 */
export function afterRealEvent(callback: () => void): (() => void) | undefined {
  if (typeof MessageChannel !== 'function') return void afterThreadPoolCall(callback);
  const { port1, port2 } = new MessageChannel();
  // Bun and Deno deliver messages before ticks and immediates. There the event is the timeout of an
  // `AbortSignal`, and the port only keeps the process alive.
  const signal = (process.versions?.bun || process.versions?.deno) && AbortSignal.timeout(1);
  const cancel = (): void => {
    // This function refers to both ports, or Bun would garbage-collect one and let the process
    // exit.
    port1.close();
    port2.close();
    if (signal) signal.onabort = null;
  };
  const onEvent = (): void => {
    cancel();
    callback();
  };
  (port1 as { onmessage?: () => void }).onmessage = onEvent;
  if (signal) signal.onabort = onEvent;
  else port2.postMessage(0);
  return cancel;
}

type ResourceClass = new (type: string) => AsyncResource;

/**
 * Finds the class `AsyncResource` without importing `async_hooks`, which bundles lack. Since Node
 * 16.14 the class can be reached through `events`.
 */
function findResource(): ResourceClass | null {
  const { EventEmitterAsyncResource: Emitter } = events;
  if (!Emitter) return null;
  const Subclass = new Emitter({ name: 'FD_SLICER' }).asyncResource.constructor;
  const Base = Object.getPrototypeOf(Subclass);
  if (Base.prototype?.runInAsyncScope) return Base;
  return Subclass as ResourceClass;
}

let Resource: ResourceClass | null | undefined;

/** An async context, as `AsyncLocalStorage` sees it. */
export type Context = Pick<AsyncResource, 'runInAsyncScope'>;

/** The current async context, or `undefined` if the host has none. */
export function captureContext(): Context | undefined {
  if (Resource === undefined) Resource = findResource();
  return Resource ? new Resource('FD_SLICER') : undefined;
}

/**
 * Binds `callback` to the current async context. A promise handler doesn't need this, but a function
 * that is stored and later called by other code does.
 */
export function bindContext<Args extends unknown[]>(
  callback: (...args: Args) => void,
): (...args: Args) => void {
  const context = captureContext();
  if (!context) return callback;
  return (...args) => context.runInAsyncScope(callback, undefined, ...args);
}

/**
 * The source text of a function, even if it overrides `toString`. The text is empty if the host
 * withholds it.
 */
export function sourceOf(code: unknown): string {
  try {
    return Function.prototype.toString.call(code);
  } catch {
    return '';
  }
}

/**
 * Whether `Function.prototype.toString` is the built-in one. zone.js replaces it with one that
 * shows a wrapper as the function that it wraps.
 */
export const isToStringNative = (): boolean => !('prototype' in Function.prototype.toString);

/** A `WeakRef`, or a strong reference in Node 12 and older, which have none. */
export const weakRef = <T extends object>(target: T): { deref(): T | undefined } =>
  typeof WeakRef === 'function' ? new WeakRef(target) : { deref: () => target };

export type Controller = Pick<AbortController, 'signal' | 'abort'>;

/** An `AbortController`. Node 14 and older have none, and get a stub with no signal. */
export const makeController = (): Controller =>
  typeof AbortController === 'function' ? new AbortController() : ({ abort() {} } as Controller);

export const byteStream = (source: UnderlyingByteSource): ReadableStream<Uint8Array> =>
  new ReadableStream(source);

export const isPath = (value: unknown): value is nodeFs.PathLike =>
  typeof value === 'string' || ArrayBuffer.isView(value) || value instanceof URL;

/**
 * Returns `undefined` for an invalid URL. The parser's own error would quote the URL, which may
 * hold a secret.
 */
export function parseUrl(text: unknown, base?: URL): URL | undefined {
  try {
    return new URL(String(text), base);
  } catch {
    return undefined;
  }
}

export const hostFetch = (): unknown => typeof fetch === 'function' && fetch;

/** Whether `fetch` turns compression off for a range, as its standard says. Bun's does not. */
export const fetchDisablesCompressionForRanges = (): boolean => !process.versions?.bun;

export interface Timer {
  restart(): void;
  stop(): void;
}

/** @param keepsAlive Whether the process must wait for the timer. */
export function startTimer(time: number, callback: () => void, keepsAlive = true): Timer {
  let timer = setTimeout(callback, time);
  if (!keepsAlive && timer.unref) timer.unref();
  const stop = (): void => clearTimeout(timer);
  const restart = (): void => {
    // Node's `refresh()` is much faster than a new timer. In other runtimes a timer may be a plain
    // number.
    if (timer.refresh) return void timer.refresh();
    stop();
    timer = setTimeout(callback, time);
  };
  return { restart, stop };
}

export const now = (): number => Date.now();

/** The milliseconds until `date`, or `NaN` if it is not a date. */
export const timeUntil = (date: string): number => Date.parse(date) - Date.now();
