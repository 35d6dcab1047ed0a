// A program's `read()` or `write()`, and the check of its answer against the data.
import { nameOf } from '../world.js';
import { ODD } from './generator.js';

const SIZE = 16;
const isPlain = (value) => Number.isInteger(value) && value >= 0;
const numberIn = (value) =>
  /^(number|string)$/.test(typeof value) ? Math.floor(value) : Number.NaN;

/** What loose arguments ask for, or nothing if they ask for what can't be. `null` is the fd's place. */
function meaningOf(method, isFile, args) {
  let [offset, length, position] = args.map(numberIn);
  if (!Number.isFinite(offset)) offset = 0;
  if (method === 'read' && !Number.isFinite(length)) length = 0;
  if (Number.isNaN(length) && typeof args[1] !== 'number') length = SIZE - offset;
  if (method === 'read' && length === 0) return { offset: 0, length, position: 0 };
  if (!(offset >= 0 && length >= 0 && offset + length <= SIZE)) return undefined;
  if (method === 'read' && args[2] === false) position = 0;
  if (!isPlain(position)) position = isFile ? null : 0;
  return { offset, length, position };
}

export class Call {
  causes = new Set();

  constructor(program, id, method, step) {
    const { world, ledger, isFile } = program;
    const args = [step.pick, step.length, step.at];
    if (step.odd !== undefined) {
      args[step.at % 3] = ODD[step.odd];
      if (step.secondOdd !== undefined) args[(step.at + 1) % 3] = ODD[step.secondOdd];
    }
    // An offset past the buffer, with the length left out.
    if (step.pick === 3 && step.length === 12) args.splice(0, 2, SIZE + 1, undefined);
    const memory =
      method === 'read' ? Buffer.alloc(SIZE, 0xff) : program.fresh({ ...step, length: SIZE });
    const meant = meaningOf(method, isFile, args);
    Object.assign(this, { program, world, id, method, memory, meant, began: ledger.now() });
    if (meant && method === 'write') {
      const bytes = memory.subarray(meant.offset, meant.offset + meant.length);
      this.write = ledger.offer(id, meant.position, bytes);
    }
    // `fs.write` takes a null offset for a missing object of options, and ignores the rest.
    world.fact(`${id} has a loose argument`, isFile, method === 'write', args[0] === null);
    if (meant?.position === null) program.followOwnPosition(this);
    // `fs` answers a read of no bytes in a tick, so a reaction would race with the streams' ticks.
    const reaction = method === 'read' && !meant?.length ? { ...step, next: undefined } : step;
    const done = program.expect(this, 'answer', reaction, (...result) => this.answered(...result));
    program.noteStart(this);
    try {
      program.slicer[method](memory, ...args, done);
      // A buffer is written at once.
      const { position, bytes } = this.write ?? {};
      const there =
        !isFile && bytes && program.slicer.buffer.subarray(position, position + bytes.length);
      world.fault(
        'wrong bytes',
        id,
        there && there.length === bytes.length && !there.equals(bytes),
      );
    } catch (error) {
      world.see(`${id} throws`, nameOf(error));
      world.fact(`${id} is refused`);
      world.fault('crash', id, meant, args.every(isPlain));
      this.over = true;
      if (this.write) this.write.bytes = Buffer.alloc(0);
    }
  }

  answered(error, count) {
    const { program, meant, write } = this;
    Object.assign(this, { error, count, over: true, ended: program.ledger.now() });
    this.position = meant?.position ?? program.ownPosition;
    if (meant?.position === null) {
      program.ownPosition += count;
      this.world.fact(`${this.id} follows a short write`, program.fellShort);
      program.fellShort ||= write && !error && count < meant.length;
    }
    if (write) {
      const bytes = write.bytes.subarray(0, count);
      Object.assign(write, { bytes, position: this.position, answered: this.ended });
    }
    return [nameOf(error), count];
  }

  check() {
    const { world, id, meant, ended } = this;
    world.fault('stall', id, !this.over);
    if (ended) world.fault('wrong bytes', id, !meant || !isPlain(this.count) || !this.isRight());
  }

  isRight() {
    const { program, world, id, memory, count, error, position, began, ended } = this;
    const { offset, length } = this.meant;
    const { ledger, given, isFile } = program;
    const { badByte = -1, mostRead = Infinity } = isFile ? given : {};
    const meetsBadByte =
      this.meant.position !== null && position <= badByte && badByte < position + length;
    const tooBig = !isFile && this.write && length > 0 && position + length > given.length;
    if (meetsBadByte) this.causes.add('EIO');
    if (tooBig) this.causes.add('ETOOBIG');
    if (error && !this.causes.has(error.code)) return false;
    if (this.write) return error || (count === length && !tooBig);

    const bytes = memory.subarray(offset, offset + count);
    world.seeBytes(`${id} data`, position, bytes);
    world.reads.push({ owner: id, began, start: position, end: position + length });
    const due = Math.min(
      length,
      mostRead,
      meetsBadByte ? badByte - position : length,
      ledger.size(began) - position,
    );
    const rest = [...memory.subarray(0, offset), ...memory.subarray(offset + count)];
    const inPlace = count <= length && rest.every((byte) => byte === 0xff);
    return inPlace && (error || count >= due) && ledger.allows(position, bytes, began, ended);
  }
}
