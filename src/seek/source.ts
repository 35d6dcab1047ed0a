import type fs from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import type { Answer } from '../async.js';
import { streamDestroyed, usedAfterClose, wrongType } from '../errors.js';
import { FdSlicer } from '../fd-slicer.js';
import type { Holder } from '../holders.js';
import { openSliceable } from '../io.js';
import { Queue } from '../queue.js';
import type { Region } from '../region.js';
import { kRegion, type Slicer } from '../slicer.js';
import type { Piece } from '../store.js';

interface Reader extends Holder {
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
  readonly #queue = new Queue();
  readonly #reader: Reader;
  readonly #shared: Slicer | undefined;
  #file: FdSlicer | undefined;
  #held: Region | undefined;
  #wasClosed = false;

  constructor(
    reader: Reader,
    source: fs.PathLike | Slicer | null | undefined,
    fd: number | FileHandle | null | undefined,
  ) {
    this.#reader = reader;
    if (typeof source === 'object' && source !== null && kRegion in source) {
      this.#shared = source;
      return;
    }
    if (isPath(source)) this.path = source;
    if (fd !== undefined && fd !== null) this.#file = new FdSlicer(fd);
    else if (this.path === undefined) throw wrongType('path', 'a path or a slicer', source);
  }

  get fd(): number | null {
    return this.#file?.fd ?? null;
  }

  open(): Promise<unknown> {
    return this.#queue.run(() => this.#held ?? this.#hold());
  }

  take(position: number, size: number, end: number): Promise<Piece> {
    const take = (region: Region): Answer<Piece> => region.take(position, size, end, this.#reader);
    return this.#queue.run(() => (this.#held ? take(this.#held) : this.#hold().then(take)));
  }

  letGo(closeFile: boolean): Promise<void> {
    return this.#queue.run(async () => {
      this.#held?.release(this.#reader);
      this.#held = undefined;
      const file = this.#file;
      if (!file || !closeFile) return;
      this.#file = undefined;
      this.#wasClosed = true;
      await file.close();
    });
  }

  async #hold(): Promise<Region> {
    if (this.#reader.destroyed) throw streamDestroyed();
    const region = (this.#shared ?? this.#file ?? (await this.#openFile()))[kRegion];
    const refusal = region.hold(this.#reader);
    if (refusal) throw refusal;
    this.#held = region;
    return region;
  }

  async #openFile(): Promise<FdSlicer> {
    if (this.path === undefined) throw usedAfterClose();
    const reader = this.#reader;
    // Flags such as 'w+' would empty the file a second time.
    const fd = await openSliceable(this.path, this.#wasClosed ? 'r' : reader.flags, reader.mode);
    this.#file = new FdSlicer(fd);
    this.openedHere = true;
    process.nextTick(() => {
      reader.emit('open', fd);
      reader.emit('ready');
    });
    return this.#file;
  }
}

function isPath(value: unknown): value is fs.PathLike {
  return typeof value === 'string' || value instanceof Uint8Array || value instanceof URL;
}
