import type fs from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import type { Slicer } from '../slicer.js';
import { byHandle, byNumber, openFile, toFd } from '../storage/descriptor.js';
import { File } from '../storage/file.js';
import { Lifetime } from '../storage/lifetime.js';
import { Queue } from '../storage/queue.js';
import { kSource, type Source } from '../storage/source.js';
import { Cursor } from '../streams/cursor.js';
import type { ReadRequest } from '../streams/request.js';
import { callGuarded, ignore } from '../support/async.js';
import { EMPTY } from '../support/buffers.js';
import { usedAfterClose, wrongType } from '../support/errors.js';
import { isPath } from '../support/host.js';

type Owner = NodeJS.EventEmitter & { fd: number | null; flags: fs.OpenMode; mode: number };

/**
 * A seeking stream's cursor over a path, an fd or a slicer. It can be stopped, and attaches again
 * at the next read.
 */
export class SeekSource {
  readonly path: fs.PathLike | undefined;
  /** Whether the file was opened here and not by the caller. */
  openedHere = false;
  /** Runs opening, reading and closing one at a time. */
  private readonly queue = new Queue();
  private readonly slicerSource: Source | undefined;
  private file: Source | undefined;
  private cursor: Cursor | undefined;
  private wasClosed = false;

  constructor(
    private readonly owner: Owner,
    source: fs.PathLike | Slicer | null | undefined,
    fd: number | FileHandle | null | undefined,
    private readonly request: ReadRequest,
    private readonly interrupt: (reason: Error) => void,
  ) {
    this.slicerSource = (source as Slicer | undefined)?.[kSource];
    if (this.slicerSource) return;
    if (isPath(source)) this.path = source;
    if (fd != null) this.adopt(fd);
    else if (this.path === undefined) {
      throw wrongType('path', 'a path, or a slicer from this version of fd-slicer-next', source);
    }
  }

  open(): Promise<unknown> {
    return this.queue.run(async () => this.cursor ?? this.attach());
  }

  /**
   * Reads up to `length` bytes at `position`. The result is empty at the end of the data.
   * @param isWanted Called before the read and after it. If it returns `false`, the read is
   * skipped, or its bytes don't count as progress.
   */
  read(position: number, length: number, isWanted: () => boolean): Promise<Buffer> {
    return this.queue.run(async () => {
      const cursor = this.cursor ?? (await this.attach());
      if (!isWanted()) return EMPTY;
      // `moveTo()` also clears an end that the cursor found earlier, since the file may have grown.
      if (cursor.position !== position || cursor.atEnd) cursor.moveTo(position);
      return cursor.next(length, 0, isWanted);
    });
  }

  /** Cancels the read in flight, and whatever was prefetched that is of no use at `position`. */
  moveTo(position: number): void {
    this.cursor?.moveTo(position);
  }

  /**
   * Stops reading, and closes the file if asked to. Resolves to the function that releases the
   * reference on a slicer.
   */
  stop(closeFile: boolean): Promise<() => void> {
    // This cancels the read in flight, which the task below would otherwise wait for.
    if (this.slicerSource) this.cursor?.stop(ignore);
    return this.queue.run(async () => {
      const { cursor, file } = this;
      this.cursor = undefined;
      cursor?.stop(ignore);
      const release = (): void => cursor?.release();
      if (!file) return release;
      release();
      if (!closeFile) return ignore;
      this.file = undefined;
      this.owner.fd = null;
      this.wasClosed = true;
      await file.lifetime.close();
      return ignore;
    });
  }

  /** Does what `stop()` does, and then releases the reference on a slicer without further delay. */
  async close(closeFile: boolean): Promise<void> {
    (await this.stop(closeFile))();
  }

  private adopt(given: number | FileHandle): Source {
    this.owner.fd = toFd(given);
    const descriptor = typeof given === 'number' ? byNumber({ fd: given }) : byHandle(given);
    const lifetime = new Lifetime({ schedule: (task) => task(), free: descriptor.close });
    this.file = { storage: new File(descriptor, lifetime.pacer), lifetime };
    return this.file;
  }

  private async attach(): Promise<Cursor> {
    const source = this.slicerSource ?? this.file ?? (await this.openPath());
    const cursor = new Cursor(source, this.request);
    const refusal = cursor.open(this.interrupt);
    if (refusal) throw refusal;
    this.cursor = cursor;
    return cursor;
  }

  private async openPath(): Promise<Source> {
    const { owner, path } = this;
    if (path === undefined) throw usedAfterClose('read');
    // A file is reopened read-only, because flags such as 'w+' would empty it a second time.
    const flags = this.wasClosed ? 'r' : owner.flags;
    const file = await openFile(path, { flags, mode: owner.mode }, (fd) => this.adopt(fd));
    this.openedHere = true;
    callGuarded(() => owner.emit('open', owner.fd));
    callGuarded(() => owner.emit('ready'));
    return file;
  }
}
