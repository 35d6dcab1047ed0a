// One run of a generated program: it hands each step to a stream, a call or the slicer.
import { noise } from '../../support/data.js';
import { nameOf, Thrown } from '../world.js';
import { Call } from './call.js';
import { LARGE } from './generator.js';
import { Ledger } from './ledger.js';
import { Reader } from './reader.js';
import { Writer } from './writer.js';

/** Seven bits, so that every encoding can be undone. */
export const NOISE = Buffer.from(noise(LARGE).map((byte) => byte & 0x7f));

export class Program {
  streams = [];
  calls = [];
  /** The streams and calls whose listeners are running. */
  acting = [];
  /** The buffers that the program overwrites after a write. */
  refilled = new Set();
  ownPosition = 0;
  /** The references that the program holds itself. */
  refs = 0;
  /** Whether the count has returned to 0 with `autoClose`. */
  closing = false;

  constructor(world, slicer, given) {
    const isFile = given.over === 'file';
    const ledger = new Ledger(NOISE.subarray(0, given.length));
    Object.assign(this, { world, slicer, given, isFile, ledger });
    Object.assign(world, { ledger, owners: [], reads: [], reactions: [] });
    slicer.on('close', () => world.see('slicer', 'close'));
    slicer.on('error', (error) => world.see('slicer', nameOf(error)));
    const { unref } = slicer;
    slicer.unref = () => {
      unref.call(slicer);
      world.fact('miscounts', slicer.refCount < this.refs, !this.spentTheirs);
      this.closing ||= isFile && given.autoClose && slicer.refCount === 0;
    };
    if (given.holdsRef) this.ref();
  }

  /** Bytes that only this step writes. */
  fresh({ id, length }) {
    const start = 1000 + 34 * id;
    return Buffer.from(NOISE.subarray(start, start + length));
  }

  act(step) {
    const { name, id } = step;
    // A list can't be written to.
    if (this.given.over === 'list' && /^(writer|put)$/.test(name)) return;
    if (name === 'reader' || name === 'writer') {
      const each = new (name === 'reader' ? Reader : Writer)(this, `${name} ${id}`, step);
      if (each.usable) this.streams.push(each);
      // Later steps pick only from the streams that exist for certain.
      if (each.usable && step.inner) each.isInner = true;
      if (each.usable && step.inner && name === 'writer') each.end({ ...step, flag: false });
      if (each.usable && step.inner && name === 'reader' && !each.way) each.flow();
    } else if (name === 'read' || name === 'put') {
      const method = name === 'read' ? 'read' : 'write';
      this.calls.push(new Call(this, `${method}() ${id}`, method, step));
    } else if (name === 'throw') throw new Thrown();
    else if (/ref$/.test(name)) this[name](step);
    else this.targetOf(step)?.[name](step);
  }

  targetOf({ name, pick }) {
    const able = this.streams.filter((each) => !each.isInner && typeof each[name] === 'function');
    return able[pick % able.length];
  }

  /** Runs the step that a listener or a callback of `actor` has, and notes what it acts on. */
  react({ next, id }, actor, event) {
    if (!next || next.name === 'nothing') return;
    const step = { ...next, id: id + 0.5, inner: true };
    const made = { reader: 'reader', writer: 'writer', read: 'read()', put: 'write()' }[step.name];
    const target = made
      ? `${made} ${step.id}`
      : /ref$/.test(step.name)
        ? 'slicer'
        : step.name === 'throw'
          ? 'thrown'
          : this.targetOf(step)?.id;
    const late = actor.stopped || (actor instanceof Writer && /error|failure/.test(event));
    // What a stream adds to its own batch goes in the same place either way.
    const adds = target === actor.id && /write|end/.test(step.name);
    const midway = actor.waiting?.length > 0 || /progress|callback/.test(event);
    const meetsBatch = !adds && (midway || /^(reader|writer) \d+$/.test(target));
    this.world.fact(
      `${actor.id} writes beside its batch`,
      adds,
      this.world.facts.has(`${actor.id} batches`),
    );
    this.world.reactions.push({ actor: actor.id, target, late, meetsBatch });
    if (step.name === 'throw') {
      // It unwinds through every listener that is running.
      for (const each of [...this.acting, actor]) each.threw = true;
      this.world.reactions.push({ actor: actor.id, target: actor.id, late });
      // From an ended stream's last callback it keeps fd-slicer's 'finish' from ever coming. A later
      // destroy() would hide that stall.
      const isLast = event === 'callback' && actor.ending && actor.waiting.length === 0;
      this.world.fact(`${actor.id} stalls`, isLast, !actor.over);
      // fd-slicer lets this exception out of write(), and its stream is stuck from then on.
      this.world.fact(`${actor.id} is stuck`, !this.isFile, event === 'progress');
    }
    this.acting.push(actor);
    try {
      this.attempt(() => this.act(step));
    } finally {
      this.acting.pop();
    }
  }

  attempt(action) {
    try {
      action();
    } catch (error) {
      if (error instanceof Thrown) throw error;
      this.world.fault('crash', `a step throws ${nameOf(error)}`);
    }
  }

  /** Runs code that no listener has called, where the program catches what it has thrown. */
  outside(action) {
    try {
      this.attempt(action);
    } catch {
      this.world.see('thrown', 'caught');
    }
  }

  /** A callback that must be called once. */
  expect(actor, subject, step, describe) {
    let count = 0;
    return (...result) => {
      this.world.fault('crash', `${actor.id} calls back twice`, ++count > 1);
      this.world.see(`${actor.id} ${subject}`, describe(...result));
      this.react(step, actor, result[0] ? 'failure' : 'callback');
    };
  }

  noteStart(user) {
    this.world.owners.push(user.id);
    if (this.closing || this.spentTheirs) user.causes.add('EBADF');
    this.world.fact(`${user.id} starts after the close`, this.closing);
  }

  /** Where a call at the fd's own position lands depends on the one before it. */
  followOwnPosition(call) {
    if (this.lastAtOwn) this.world.reactions.push({ actor: this.lastAtOwn, target: call.id });
    this.lastAtOwn = call.id;
  }

  ref() {
    this.world.fact('slicer is raced', this.closing);
    this.slicer.ref();
    this.refs++;
  }

  unref(step) {
    const { slicer, world } = this;
    // Mostly its own references, but now and then one of a stream's.
    if (this.refs === 0 && step.length < 12) return;
    const isOwn = this.refs > 0;
    world.fact('gives back too many', !isOwn);
    if (isOwn) this.refs--;
    else if (slicer.refCount > 0) {
      this.spentTheirs = true;
      world.fact("spends a stream's reference");
      for (const each of this.streams) each.causes.add('EBADF');
    }
    try {
      slicer.unref();
    } catch (error) {
      world.fault('crash', 'unref()', isOwn, !this.spentTheirs);
      world.see('slicer throws', nameOf(error));
      world.see('count after a throw', slicer.refCount);
      slicer.refCount = 0;
    }
  }

  async wait() {
    await this.world.settle();
    for (const each of this.streams) each.atQuiet();
  }

  /** Lets every stream run to its end, and checks each stream and call. */
  async finish() {
    const { world, slicer } = this;
    await this.wait();
    for (const each of this.streams) each.atRest?.();
    const open = () => this.streams.filter(({ over, stopped }) => !over && !stopped);
    for (let round = 0; round < 4 && open().length > 0; round++) {
      for (const each of open()) this.outside(() => each.runOut());
      await world.settle();
    }
    // Node's own streams don't survive every exception from a listener.
    for (const { id, threw } of open()) {
      world.fact(`${id} stalls`);
      world.fault('stall', id, !threw);
    }
    world.fault('stall', 'the queue', slicer.pend?.pending > 0);
    for (const each of [...this.streams, ...this.calls]) each.check();
    world.see('refCount', slicer.refCount);
    const miscounts = slicer.refCount !== this.refs && !this.spentTheirs;
    world.fact('miscounts', miscounts);
    world.fault('stall', 'the count', miscounts, open().length === 0);
    world.fault('stall', 'the close', Boolean(this.closing) !== Boolean(world.seen.slicer));
  }
}
