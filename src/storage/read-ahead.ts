import { type Done, toCallback, toPromise } from '../support/async.js';
import { File } from './file.js';

const BLOCKS = 8;
const BLOCK_SIZE = 128 * 1024;
/** A longer read gains nothing from being copied through a block. */
const MAX_CACHED_READ = BLOCK_SIZE / 2;
const PAGE = 4096;
/** Hits wait for no I/O. One real read among this many lets timers and sockets have their turn. */
const HITS_PER_TRIP = 256;

interface Block {
  readonly memory: Buffer;
  /** The range of the file that `memory` holds. */
  start: number;
  end: number;
}

/** A file behind the cache of the option `readAhead`. */
export class CachedFile extends File {
  /** The most recently used comes first. */
  private readonly blocks: Block[] = [];
  private hits = 0;

  override read(target: Buffer, position: number | null, done: Done<number>): void {
    const { length } = target;
    if (position === null || !length || length > MAX_CACHED_READ || this.hits >= HITS_PER_TRIP) {
      if (length) this.hits = 0;
      super.read(target, position, done);
      return;
    }
    const block = this.use(position, position + length);
    this.hits = block ? this.hits + 1 : 0;
    if (block) done(null, copy(block, target, position));
    else toCallback(this.load(target, position), done);
  }

  override write(chunks: Buffer[], position: number | null, done: Done<number>): void {
    // All of it: on an fd opened for appending, the bytes may not land where they are sent.
    for (const block of this.blocks) block.end = block.start;
    super.write(chunks, position, done);
  }

  /**
   * A miss near the end of a block continues a scan, and gets a longer block in its place. Any
   * other miss reads just its own pages, which keeps random access cheap.
   */
  private async load(target: Buffer, position: number): Promise<number> {
    const scanned = this.use(position, position - 4 * PAGE + 1);
    const block = scanned ?? this.evict();
    const start = position - (position % PAGE);
    const needed = Math.ceil((position + target.length - start) / PAGE) * PAGE;
    const grown = scanned ? 4 * (scanned.end - scanned.start) : 0;
    const memory = block.memory.subarray(0, Math.max(needed, grown));
    // Empty while it loads, so a failed read leaves nothing behind.
    block.start = block.end = start;
    block.end += await toPromise<number>((done) => super.read(memory, start, done));
    if (block.end >= position + target.length) return copy(block, target, position);
    // A short block does not prove that the file ends there. Only the file can say.
    return toPromise((done) => super.read(target, position, done));
  }

  /** The block that starts no later than `start` and ends no earlier than `end`. */
  private use(start: number, end: number): Block | undefined {
    const { blocks } = this;
    const index = blocks.findIndex((block) => block.start <= start && end <= block.end);
    if (index < 0) return undefined;
    const block = blocks[index] as Block;
    for (let at = index; at > 0; at--) blocks[at] = blocks[at - 1] as Block;
    blocks[0] = block;
    return block;
  }

  private evict(): Block {
    const oldest = this.blocks.length === BLOCKS ? this.blocks.pop() : undefined;
    const block = oldest ?? { memory: Buffer.allocUnsafeSlow(BLOCK_SIZE), start: 0, end: 0 };
    this.blocks.unshift(block);
    return block;
  }
}

const copy = ({ memory, start }: Block, target: Buffer, position: number): number =>
  memory.copy(target, 0, position - start, position - start + target.length);

declare const Deno: { permissions: { querySync(what: object): { state: string } } } | undefined;

/** Whether the environment turns the cache on, for those who can't pass options. */
export function cachesByDefault(): boolean {
  const variable = 'FD_SLICER_READ_AHEAD';
  try {
    // Without the permission, Deno would stop to ask for it.
    const permission =
      typeof Deno === 'object' && Deno.permissions.querySync({ name: 'env', variable });
    return (!permission || permission.state === 'granted') && process.env[variable] === '1';
  } catch {
    return false;
  }
}
