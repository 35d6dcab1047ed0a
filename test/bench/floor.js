// The least that yauzl needs of a slicer, with the whole file in memory before the clock starts.
// It checks nothing, copies no chunk and never yields to the event loop, so its time is yauzl's own.
import { EventEmitter } from 'node:events';
import fs from 'node:fs';
import { Readable } from 'node:stream';

export function floorOver(path) {
  const data = fs.readFileSync(path);
  class Floor extends EventEmitter {
    refCount = 0;

    ref() {
      this.refCount++;
    }

    unref() {
      if (--this.refCount === 0) process.nextTick(() => this.emit('close'));
    }

    read(buffer, offset, length, position, callback) {
      const count = data.copy(buffer, offset, position, position + length);
      process.nextTick(callback, null, count, buffer);
    }

    createReadStream({ start, end }) {
      return new Readable({
        read() {
          this.push(data.subarray(start, end));
          this.push(null);
        },
      });
    }
  }
  return { createFromFd: () => new Floor() };
}
