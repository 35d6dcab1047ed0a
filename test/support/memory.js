// Only for Node.
import v8 from 'node:v8';
import vm from 'node:vm';
import { turn } from './events.js';

export async function collectGarbage() {
  v8.setFlagsFromString('--expose-gc');
  const gc = vm.runInNewContext('gc');
  for (let i = 0; i < 3; i++) await turn().then(() => gc());
}

/** The bytes in Buffers that something still refers to. */
export async function heldBytes() {
  await collectGarbage();
  return process.memoryUsage().arrayBuffers;
}
