// The comparison with fd-slicer.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import stream from 'node:stream';
import { BufferList } from 'bl';
import { nameOf } from '../world.js';
import { setUpDisk } from './disk.js';
import { NOISE, Program } from './program.js';

export { program } from './generator.js';
export { relate } from './races.js';

const require = createRequire(import.meta.url);
export const load = () => [require('fd-slicer-original'), require('fd-slicer-next')];

const NODE_DEFAULT = stream.getDefaultHighWaterMark(false);

export async function run(world, { createFromFd, createFromBuffer }, given, folder) {
  const { over, length, autoClose, maxChunkSize } = given;
  const path = join(folder, 'file');
  const memory = Buffer.from(NOISE.subarray(0, length));
  fs.writeFileSync(path, over === 'file' ? memory : '');
  const fd = fs.openSync(path, 'r+');
  const pieces = [memory.subarray(0, 6), memory.subarray(6, 19), memory.subarray(19)];
  let slicer;
  try {
    slicer =
      over === 'file'
        ? createFromFd(given.virtualFd ?? fd, { autoClose })
        : createFromBuffer(over === 'list' ? new BufferList(pieces) : memory, { maxChunkSize });
  } catch (error) {
    fs.closeSync(fd);
    return world.fault('crash', `making the slicer throws ${nameOf(error)}`);
  }
  stream.setDefaultHighWaterMark(false, given.defaultHighWaterMark ?? NODE_DEFAULT);
  const program = new Program(world, slicer, given);
  const restore = setUpDisk(world, fd, given, program.refilled);
  const steps = [{ name: given.first, options: given.firstOptions }, ...given.steps];
  for (const [id, step] of steps.entries()) {
    program.outside(() => program.act({ ...step, id }));
    if (step.wait) await program.wait();
  }
  await program.finish();
  restore();
  fs.closeSync(fd);

  const { ledger } = program;
  const stored = over === 'file' ? fs.readFileSync(path) : memory;
  const whole = stored.length >= ledger.size(Infinity);
  world.fault('wrong bytes', 'stored', !whole || !ledger.allows(0, stored, Infinity, Infinity));
  world.seeBytes('stored', 0, stored);
}
