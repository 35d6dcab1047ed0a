// Run by Jest, against fd-slicer too. The timers are faked before either package is loaded.
jest.useFakeTimers();
process.env.FD_SLICER_READ_AHEAD = '1';
const fs = require('node:fs');
const { join } = require('node:path');

const event = (emitter, name) => new Promise((resolve) => emitter.once(name, resolve));

describe.each([
  ['fd-slicer-original', {}],
  ['fd-slicer-next', { readAhead: false }],
  ['fd-slicer-next', {}],
])('%s with %j', (name, options) => {
  const { createFromBuffer, createFromFd } = require(name);

  test('a file is written, read and closed while no timer runs', async () => {
    const fd = fs.openSync(join(__dirname, 'data'), 'w+');
    const slicer = createFromFd(fd, { ...options, autoClose: true });
    slicer.ref();
    const writer = slicer.createWriteStream();
    for (const chunk of ['a', 'b', 'c']) writer.write(chunk);
    await event(writer.end(), 'finish');
    const target = Buffer.alloc(2);
    for (let i = 0; i < 2000; i++)
      await new Promise((resolve) => slicer.read(target, 0, 2, 1, resolve));
    let text = String(target);
    const reader = slicer.createReadStream().on('data', (chunk) => {
      text += chunk;
    });
    await event(reader, 'end');
    slicer.unref();
    await event(slicer, 'close');
    expect(text).toBe('bcabc');
  });

  test("a loop that awaits 'data' sees the end, and no fake tick is left", async () => {
    const path = join(__dirname, 'large');
    fs.writeFileSync(path, Buffer.alloc(100_000));
    const stream = createFromFd(fs.openSync(path, 'r'), options).createReadStream({ end: 100_000 });
    let length = 0;
    while (!stream.readableEnded) length += (await event(stream, 'data')).length;
    expect([length, jest.getTimerCount()]).toEqual([100_000, 0]);
  });

  test("a buffer's call is answered when the timers run", () => {
    const callback = jest.fn();
    createFromBuffer(Buffer.from('abc')).read(Buffer.alloc(2), 0, 2, 0, callback);
    expect(callback).not.toHaveBeenCalled();
    jest.runAllTimers();
    expect(callback.mock.calls[0].slice(0, 2)).toEqual([null, 2]);
  });
});
