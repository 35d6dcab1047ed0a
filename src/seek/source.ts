import type fs from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { FdSlicer } from '../fd-slicer.js';
import { kSource, type Slicer } from '../slicer.js';
import { openFile } from '../storage/descriptor.js';
import { Hold } from '../storage/lifetime.js';
import { Queue } from '../storage/queue.js';
import { take } from '../storage/storage.js';
import { type Done, guard, toCallback } from '../support/async.js';
import { usedAfterClose, wrongType } from '../support/errors.js';

interface Reader {
  fd: number | null;
  readonly flags: fs.OpenMode;
  readonly mode: number;
  emit(event: 'open' | 'ready', fd?: number): boolean;
}

/** A seeking stream's hold on a path, an fd or a slicer, which it can let go of and take again. */
export class SeekSource {
  readonly path: fs.PathLike | undefined;
  /** Whether the file was opened here and not by the caller. */
  openedHere = false;
  /** Opening, reading and closing take turns. */
  private readonly queue = new Queue();
  private readonly shared: Slicer | undefined;
  private file: FdSlicer | undefined;
  private hold: Hold | undefined;
  private wasClosed = false;

  constructor(
    private readonly reader: Reader,
    source: fs.PathLike | Slicer | null | undefined,
    fd: number | FileHandle | null | undefined,
    private readonly interrupt: (reason: Error) => void,
  ) {
    if (typeof source === 'object' && source !== null && kSource in source) {
      this.shared = source;
      return;
    }
    if (isPath(source)) this.path = source;
    if (fd !== undefined && fd !== null) this.adopt(fd);
    else if (this.path === undefined) throw wrongType('path', 'a path or a slicer', source);
  }

  open(done: Done): void {
    this.queue.run((next) => toCallback(this.attach(), next), done);
  }

  read(position: number, length: number, last: boolean, done: Done<Buffer>): void {
    const read = (next: Done<Buffer>): void => {
      const { storage } = ((this.shared ?? this.file) as Slicer)[kSource];
      this.hold?.run('read', take(storage, position, length, last), next);
    };
    this.queue.run<Buffer>((next) => {
      if (this.hold) read(next);
      else toCallback(this.attach(), (error) => (error ? next(error) : read(next)));
    }, done);
  }

  letGo(closeFile: boolean, done: Done): void {
    this.queue.run((next) => {
      const { hold, file } = this;
      this.hold = undefined;
      hold?.release();
      if (!file || !closeFile) return next(null);
      this.file = undefined;
      this.reader.fd = null;
      this.wasClosed = true;
      toCallback(file.close(), next);
    }, done);
  }

  private adopt(fd: number | FileHandle): FdSlicer {
    // The environment's switch is for archives. This stream must see a file that changes.
    this.file = new FdSlicer(fd, { readAhead: false });
    this.reader.fd = this.file.fd;
    return this.file;
  }

  private async attach(): Promise<void> {
    if (this.hold) return;
    const slicer = this.shared ?? this.file ?? (await this.openPath());
    const hold = new Hold(slicer[kSource].lifetime, this.interrupt);
    if (!hold.held) throw usedAfterClose('read');
    this.hold = hold;
  }

  private async openPath(): Promise<FdSlicer> {
    const { reader, path } = this;
    if (path === undefined) throw usedAfterClose('read');
    // Flags such as 'w+' would empty the file a second time.
    const flags = this.wasClosed ? 'r' : reader.flags;
    const file = await openFile(path, { flags, mode: reader.mode }, (fd) => this.adopt(fd));
    this.openedHere = true;
    guard(() => reader.emit('open', file.fd));
    guard(() => reader.emit('ready'));
    return file;
  }
}

function isPath(value: unknown): value is fs.PathLike {
  return typeof value === 'string' || ArrayBuffer.isView(value) || value instanceof URL;
}
