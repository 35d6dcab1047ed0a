// Runs inside a project that recipes.js has installed, on local storage only.
// Usage: node main.cjs hypercore|corestore write|reopen FOLDER
const assert = require('node:assert/strict');

const [name, step, folder] = process.argv.slice(2);
const Store = require(name);
const block = (index) => Buffer.alloc(5000 + index, index);

async function openCore() {
  const store = new Store(folder);
  await store.ready();
  const core = name === 'corestore' ? store.get({ name: 'log' }) : store;
  await core.ready();
  return { core, close: () => store.close() };
}

const STEPS = {
  async write(core) {
    for (let index = 0; index < 50; index++) await core.append(block(index));
    await core.append(Array.from({ length: 50 }, (_, index) => block(50 + index)));
    await core.clear(10, 20);
    await core.truncate(90);
    await assert.rejects(openCore(), { code: 'ELOCKED' });
  },
  async reopen(core) {
    assert.equal(core.length, 90);
    await core.append(block(90));
    const indexes = Array.from({ length: 91 }, (_, index) => index);
    assert.deepEqual(
      await Promise.all(indexes.map((index) => core.get(index, { wait: false }))),
      indexes.map((index) => (index >= 10 && index < 20 ? null : block(index))),
    );
  },
};

openCore().then(async ({ core, close }) => {
  await STEPS[step](core);
  await close();
  const loaded = (part) => Object.keys(require.cache).some((path) => path.includes(part));
  assert.notEqual(loaded('fd-slicer-next'), loaded('random-access-storage'));
  console.log(step, 'on', loaded('fd-slicer-next') ? 'ours' : 'the original');
});
