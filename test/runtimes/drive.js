// Runs the given test files in this runtime, with no test framework. TEST_ONLY picks tests by
// their own title, or by that of a `describe` around them.
import { pathToFileURL } from 'node:url';

const TIMEOUT = Number(process.env.TEST_TIMEOUT ?? 120_000);
const tests = [];
const skipped = [];
const afterHooks = [];
const titles = [];

globalThis.afterEach = (hook) => afterHooks.push(hook);
globalThis.test = (title, body) =>
  [...titles.slice(1), title].some((each) => each.includes(process.env.TEST_ONLY ?? '')) &&
  tests.push({ title: [...titles, title].join(' > '), body });
globalThis.test.skip = (title) => skipped.push([...titles, title].join(' > '));
globalThis.describe = (title, declare) => {
  titles.push(title);
  declare();
  titles.pop();
};

for (const path of process.argv.slice(2)) {
  titles.push(path);
  await import(pathToFileURL(path).href);
  titles.pop();
}

let failCurrent;
process.on('uncaughtException', (error) => failCurrent(error));
process.on('unhandledRejection', (error) => failCurrent(error));
// Only the last line of this file may make the run a success.
process.exitCode = 1;

/** Runs one step of a test, and adds to `errors` whatever goes wrong until the next step. */
async function attempt(step, errors) {
  let timer;
  await new Promise((resolve) => {
    failCurrent = (error) => resolve(errors.push(error));
    timer = setTimeout(failCurrent, TIMEOUT, new Error('stalled'));
    Promise.resolve().then(step).then(resolve, failCurrent);
  });
  clearTimeout(timer);
}

let failed = 0;
for (const { title, body } of tests) {
  const errors = [];
  for (const step of [body, ...afterHooks]) await attempt(step, errors);
  // One event-loop iteration, so that any stray exception is charged to this test.
  await new Promise((resolve) => setImmediate(resolve));
  if (errors.length === 0) continue;
  failed++;
  console.error(`FAIL ${title}\n`, errors[0]);
  if (process.env.TEST_BAIL) process.exit(1);
}
for (const title of skipped) console.log(`skipped: ${title}`);
const skips = skipped.length > 0 ? `, ${skipped.length} skipped` : '';
console.log(`${tests.length - failed} passed, ${failed} failed${skips}`);
process.exit(failed > 0 || tests.length === 0 ? 1 : 0);
