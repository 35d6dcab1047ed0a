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
import { isUrl } from '../support/host.js';
import type { ReadRangeOptions } from '../support/range.js';

interface Reader {
  fd: number | null;
  readonly flags: fs.OpenMode;
  readonly mode: number;
  emit(event: 'open' | 'ready', fd?: number): boolean;
}

/** A seeking stream's cursor in a path, an fd or a slicer, which it can let go of and take again. */
export class SeekSource {
  readonly path: fs.PathLike | undefined;
  /** Whether the file was opened here and not by the caller. */
  openedHere = false;
  /** Whether the cursor has yet to make its first read. */
  unread = true;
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
    if (typeof source === 'object' && source !== null && kSource in source) {
      this.shared = source[kSource];
      return;
    }
    if (isPath(source)) this.path = source;
    if (fd !== undefined && fd !== null) this.adopt(fd);
    else if (this.path === undefined) throw wrongType('path', 'a path or a slicer', source);
  }

  open(): Promise<unknown> {
    return this.queue.run(async () => this.cursor ?? this.attach());
  }

  /** Up to `length` bytes at `position`, none at the end of the data, and no answer if it was let go. */
  read(position: number, length: number): Promise<Buffer | undefined> {
    return this.queue.run(async () => {
      const cursor = this.cursor ?? (await this.attach());
      if (cursor.position !== position) cursor.moveTo(position);
      this.unread = false;
      const bytes = await cursor.next(length).catch((error) => {
        if (!cursor.isStopped) throw error;
      });
      // The end is not kept, since the file may have grown by the next seek.
      if (bytes?.length === 0) cursor.moveTo(position);
      return bytes ?? undefined;
    });
  }

  letGo(closeFile: boolean): Promise<void> {
    // A slicer's read may be queued behind others, and a reader's can be called off.
    if (this.shared) this.cursor?.stop(ignore);
    return this.queue.run(async () => {
      const { cursor, file } = this;
      this.cursor = undefined;
      this.unread = true;
      void cursor?.close();
      if (!file || !closeFile) return;
      this.file = undefined;
      this.reader.fd = null;
      this.wasClosed = true;
      await file.lifetime.close();
    });
  }

  private adopt(given: number | FileHandle): Source {
    const fd = toFd(given);
    const descriptor = typeof given === 'number' ? byNumber({ fd }) : byHandle(given);
    const lifetime = new Lifetime({ schedule: (task) => task(), free: descriptor.close });
    this.reader.fd = fd;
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
    guard(() => reader.emit('open', reader.fd as number));
    guard(() => reader.emit('ready'));
    return file;
  }
}

function isPath(value: unknown): value is fs.PathLike {
  return typeof value === 'string' || ArrayBuffer.isView(value) || isUrl(value);
}
