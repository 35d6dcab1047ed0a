import type fs from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import type { Slicer } from '../slicer.js';
import { byHandle, byNumber, openFile, toFd } from '../storage/descriptor.js';
import { File } from '../storage/file.js';
import { Lifetime } from '../storage/lifetime.js';
import { Queue } from '../storage/queue.js';
import { kSource, type Source } from '../storage/source.js';
import { Cursor, rangeIn } from '../streams/cursor.js';
import { guard, ignore } from '../support/async.js';
import { usedAfterClose, wrongType } from '../support/errors.js';
import { isPath } from '../support/host.js';
import type { ReadRangeOptions } from '../support/range.js';

type Reader = NodeJS.EventEmitter & { fd: number | null; flags: fs.OpenMode; mode: number };

/** A seeking stream's cursor in a path, an fd or a slicer, which it can let go of and take again. */
export class SeekSource {
  readonly path: fs.PathLike | undefined;
  /** Whether the file was opened here and not by the caller. */
  openedHere = false;
  /** Opening, reading and closing take turns. */
  private readonly queue = new Queue();
  private readonly shared: Source | undefined;
  private file: Source | undefined;
  private cursor: Cursor | undefined;
  private wasClosed = false;

  constructor(
    private readonly reader: Reader,
    source: fs.PathLike | Slicer | null | undefined,
    fd: number | FileHandle | null | undefined,
    private readonly range: ReadRangeOptions,
    private readonly interrupt: (reason: Error) => void,
  ) {
    this.shared = (source as Slicer | undefined)?.[kSource];
    if (this.shared) return;
    if (isPath(source)) this.path = source;
    if (fd != null) this.adopt(fd);
    else if (this.path === undefined) throw wrongType('path', 'a path or a slicer', source);
  }

  open(): Promise<unknown> {
    return this.queue.run(async () => this.cursor ?? this.attach());
  }

  /** Up to `length` bytes at `position`, and none at the end of the data. */
  read(position: number, length: number): Promise<Buffer> {
    return this.queue.run(async () => {
      const cursor = this.cursor ?? (await this.attach());
      // The end is not kept, since the file may have grown since.
      if (cursor.position !== position || cursor.atEnd) cursor.moveTo(position);
      return cursor.next(length);
    });
  }

  letGo(closeFile: boolean): Promise<void> {
    // A slicer's read may be queued behind others, and a reader's can be called off.
    if (this.shared) this.cursor?.stop(ignore);
    return this.queue.run(async () => {
      const { cursor, file } = this;
      this.cursor = undefined;
      void cursor?.close();
      if (!file || !closeFile) return;
      this.file = undefined;
      this.reader.fd = null;
      this.wasClosed = true;
      await file.lifetime.close();
    });
  }

  private adopt(given: number | FileHandle): Source {
    this.reader.fd = toFd(given);
    const descriptor = typeof given === 'number' ? byNumber({ fd: given }) : byHandle(given);
    const lifetime = new Lifetime({ schedule: (task) => task(), free: descriptor.close });
    this.file = { storage: new File(descriptor), lifetime };
    return this.file;
  }

  private async attach(): Promise<Cursor> {
    const source = this.shared ?? this.file ?? (await this.openPath());
    const cursor = new Cursor(source, rangeIn(source, this.range));
    const refusal = cursor.open(this.interrupt);
    if (refusal) throw refusal;
    this.cursor = cursor;
    return cursor;
  }

  private async openPath(): Promise<Source> {
    const { reader, path } = this;
    if (path === undefined) throw usedAfterClose('read');
    // Flags such as 'w+' would empty the file a second time.
    const flags = this.wasClosed ? 'r' : reader.flags;
    const file = await openFile(path, { flags, mode: reader.mode }, (fd) => this.adopt(fd));
    this.openedHere = true;
    guard(() => reader.emit('open', reader.fd));
    guard(() => reader.emit('ready'));
    return file;
  }
}
