// What a program does alike with a read stream and a write stream.
import { errorMonitor } from 'node:events';
import { osError } from '../../support/fs-double.js';
import { nameOf } from '../world.js';
import { LARGE, ODD } from './generator.js';

export class StreamUser {
  /** Whether the stream has ended, finished or failed. */
  over = false;
  /** Whether the program has destroyed or aborted it. */
  stopped = false;
  /** The errors that the program has given cause for. */
  causes = new Set();

  constructor(program, id, { signal, hook, odd, oddBound, unheard, wrap, way, ...options }) {
    Object.assign(this, { program, world: program.world, id, options, unheard, wrap, way });
    if (program.given.length === LARGE) {
      Object.assign(options, { highWaterMark: options.highWaterMark && 30_000, objectMode: false });
    }
    if (odd !== undefined) options[oddBound] = ODD[odd];
    if (signal) this.controller = new AbortController();
    if (signal === 'aborted') this.controller.abort();
    if (signal) options.signal = this.controller.signal;
    if (hook) options[hook] = (...args) => args.findLast((arg) => typeof arg === 'function')?.();
    this.fact('has a harmful option', /^(read|write)/.test(hook));
    this.start = Math.floor(options.start ?? 0);
    this.bound = Math.floor(options.end ?? Infinity);
    this.began = program.ledger.now();
  }

  fact(name, ...condition) {
    this.world.fact(`${this.id} ${name}`, ...condition);
  }

  see(subject, value) {
    this.world.see(`${this.id} ${subject}`, value);
  }

  /** Makes the stream, and says whether there is one to go on with. */
  open(method, badBound) {
    const { program, world, options } = this;
    const { slicer } = program;
    const { refCount } = slicer;
    const bad = badBound || !(this.start >= 0 && this.start < Infinity);
    this.fact('has a bad bound', bad);
    try {
      this.stream = slicer[method](options);
    } catch (error) {
      this.see('throws', nameOf(error));
      world.fault('crash', this.id, !bad);
      return false;
    }
    if (bad) {
      // Only fd-slicer gets here. The program drops the stream, as if it had been refused.
      slicer.refCount = refCount;
      return false;
    }
    program.noteStart(this);
    this.stream.setMaxListeners(0).on(errorMonitor, (error) => this.failed(error));
    if (!this.unheard) this.stream.on('error', () => {});
    if (options.signal?.aborted) this.stop('ABORT_ERR');
    return true;
  }

  failed(error) {
    const name = nameOf(error);
    this.world.fault('crash', `${this.id} fails with ${name}`, !this.causes.has(name));
    if (this.unheard) this.world.expected.set(error, `${this.id} uncaught`);
    this.ends(name);
  }

  ends(how) {
    this.over = true;
    this.see('ends', how);
  }

  /** Puts `wrapper(callThrough, ...args)` around one of the stream's methods. */
  around(method, wrapper) {
    const inner = this.stream[method].bind(this.stream);
    this.stream[method] = (...args) => wrapper(inner, ...args);
  }

  stop(cause) {
    this.causes.add(cause);
    this.fact('is given an error', cause !== 'stream destroyed');
    this.stopped = true;
  }

  destroy(step) {
    const error = step.length % 4 === 3 ? osError('GIVEN') : undefined;
    this.stop(error ? 'GIVEN' : 'stream destroyed');
    this.stream.destroy(error);
  }

  abort() {
    if (!this.controller) return;
    this.stop('ABORT_ERR');
    this.controller.abort();
  }

  on(step) {
    const event = this.events[step.at % this.events.length];
    let left = step.flag ? 2 : 1;
    const listener = () => {
      if (--left > 0) return;
      this.stream.off(event, listener);
      this.program.react(step, this, event);
    };
    this.stream.on(event, listener);
    if (event === 'data' || event === 'readable') this.noteStart();
  }
}
