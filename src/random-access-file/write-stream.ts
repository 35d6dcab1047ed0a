import { FileWriteStream } from '../compat/write-streams.js';
import { kState } from '../streams/common.js';
import { kStore, type WriteStreamOptions } from '../streams/write-stream.js';
import type { LazyFile } from './lazy-file.js';

/**
 * A write stream that opens the file even if it gets no bytes, so that it creates and sizes the
 * file, or reports why it can't.
 */
export class OpeningWriteStream extends FileWriteStream {
  static get ['name' as string](): string {
    return 'WriteStream';
  }

  constructor(lazy: LazyFile, options: WriteStreamOptions) {
    super(lazy, options);
    const final = this._final ?? ((done) => done());
    this._final = (done) => {
      if (this.bytesWritten > 0) return final.call(this, done);
      this[kStore]([], ({ error }) => {
        this[kState].failure ??= error;
        if (error) done(error);
        else final.call(this, done);
      });
    };
  }
}
