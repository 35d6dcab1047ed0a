// Shows that the tests can fail: puts one bug at a time into the built package, and runs the model,
// the fault sweep and then the rest against it. A mutant that survives fails this program.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { TEST_DIR, testsIn } from '../support/programs.js';

const MUTANTS = {
  'closes before the queue drains': [
    /this\.queue\.run\((\(\) => handle \?.*)\);/,
    'Promise.resolve().then($1);',
  ],
  'closes without waiting for streams': [
    'if (this.#holders.size === 0) resolve();',
    'if (true) resolve();',
  ],
  'uses the fd after the close': ['return this.closed && !(', 'return false && !('],
  'runs two operations at once': ['if (previous) previous.next = job;', 'if (false);'],
  'drops the rest of a short write': [
    '    job.written += count;\n',
    '    job.written += count;\n    return;\n',
  ],
  'repeats a short write at the old position': ['job.position + job.written;', 'job.position;'],
  'takes a zero write for success': ['throw noProgress();', 'return;'],
  'takes a short read for the end': ['count === 0 || count === target.length ?', 'true ?'],
  'unrefs twice': ['if (!this.#holders.delete(holder)) return;', 'this.#holders.delete(holder);'],
  'leaks the reference of a destroyed reader': [
    'callback(error);\n      this.#source.release(this);',
    'callback(error);',
  ],
  'keeps a stale cache': ['this.cache?.clear();', ''],
  'serves the cache past its end': ['Math.min(end, held) - start', 'end - start'],
  'reads one past end': [
    'from + this.room(position, end), holder',
    'from + this.room(position, end + 1), holder',
  ],
  'writes one past end': [
    'if (job.length + bytes.length > room) throw',
    'if (job.length + bytes.length > room + 1) throw',
  ],
  'refuses an exact fit': [
    'if (job.length + bytes.length > room) throw',
    'if (job.length + bytes.length >= room) throw',
  ],
  'lets a view write past its end': [
    'if (job.length > this.room(job.position ?? 0))',
    'if (false)',
  ],
  "swallows a stream's write error": ['callback(error ?? refusal);', 'callback(refusal);'],
  'hides a last write from close()': ['if (failure) this.noteFailure(failure);', ''],
  'hides a failed close': [
    '.catch((error) => this.noteFailure(error)).then(',
    '.catch(() => {}).then(',
  ],
  'does not wait for a write in flight': [
    'if (this.#busy) this.#afterWrite',
    'if (false) this.#afterWrite',
  ],
  'misses a change at the end of an unbounded read': [' || position + count >= baseline.size', ''],
  'overwrites the chunk that the consumer holds': [
    'last ? void 0 : load(spare)',
    'last ? void 0 : load(block)',
  ],
  'capacitor: ends readers early': [
    'this.#finished && stop >= this.#length',
    'stop >= this.#length',
  ],
  'capacitor: loses the bytes that were in memory': [
    '[...this.#tail, ...job.chunks]',
    '[...this.#tail.map((chunk) => Buffer.alloc(chunk.length)), ...job.chunks]',
  ],
  'seek: yields stale bytes': ['if (position !== this.filePos) return', 'if (false) return'],
  'random access: overfills the pool': [
    'this.#leaving.size >= this.maxSize',
    'this.#leaving.size > this.maxSize',
  ],
  'random access: merges across another call': [' && last.number === this.#file.queued', ''],
};

const SUITES = {
  model: ['trust/model.test.js'],
  sweep: ['trust/fault-sweep.test.js'],
  cases: ['.', 'seek', 'random-access-file', 'capacitor'].flatMap(testsIn),
};

function fails(files) {
  const env = { ...process.env, TEST_TIMEOUT: '30000', TEST_BAIL: '1' };
  const options = { cwd: TEST_DIR, env, timeout: 120_000 };
  return spawnSync(process.execPath, ['runtimes/drive.js', ...files], options).status !== 0;
}

const killer = () => Object.keys(SUITES).find((name) => fails(SUITES[name]));
if (killer()) throw new Error('the tests fail with no bug put in');

const dist = join(TEST_DIR, 'node_modules/fd-slicer-next/dist');
const paths = fs
  .readdirSync(dist)
  .filter((name) => name.endsWith('.js'))
  .map((name) => join(dist, name));
const chosen = Object.entries(MUTANTS).filter(([name]) => name.includes(process.argv[2] ?? ''));
let killed = 0;
for (const [name, [from, to]] of chosen) {
  const read = (path) => fs.readFileSync(path, 'utf8');
  const path = paths.find((each) => read(each).replace(from, to) !== read(each));
  if (!path) throw new Error(`"${name}" no longer applies`);
  const original = read(path);
  fs.writeFileSync(path, original.replace(from, to));
  try {
    if (spawnSync(process.execPath, ['--check', path]).status !== 0)
      throw new Error(`"${name}" does not parse`);
    const suite = killer();
    if (suite) killed++;
    console.log(`${suite ? `killed by the ${suite}` : 'SURVIVED'}: ${name}`);
  } finally {
    fs.writeFileSync(path, original);
  }
}
console.log(`${killed} of ${chosen.length} killed`);
process.exitCode = killed === chosen.length ? 0 : 1;
