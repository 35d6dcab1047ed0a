// Only for Node.
import v8 from 'node:v8';
import vm from 'node:vm';
import { turn } from './events.js';

function exposeGc() {
  v8.setFlagsFromString('--expose-gc');
  return vm.runInNewContext('gc');
}

export async function collectGarbage() {
  const gc = globalThis.gc ?? exposeGc();
  for (let i = 0; i < 3; i++) await turn().then(() => gc());
}

/** The bytes in Buffers that something still refers to. */
export async function heldBytes() {
  await collectGarbage();
  return process.memoryUsage().arrayBuffers;
}
