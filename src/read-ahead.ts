import { type Answer, nextTurn } from './async.js';
import { readOnce } from './io.js';

const BLOCKS = 8;
const BLOCK_SIZE = 128 * 1024;
/** A longer read gains nothing from being copied through a block. */
const MAX_CACHED_READ = BLOCK_SIZE / 2;
const PAGE = 4096;
/** Hits wait for no I/O, so a chain of them must step aside for timers and sockets. */
const HITS_PER_TURN = 128;

interface Block {
  readonly memory: Buffer;
  /** The range of the file that `memory` holds. */
  start: number;
  end: number;
}

/**
 * The cache behind the option `readAhead`. It is used only from inside the queue, so a read
 * always comes after the `clear()` of every earlier write.
 */
export class ReadAhead {
  /** The most recently used comes first. */
  readonly #blocks: Block[] = [];
  #hits = 0;

  clear(): void {
    for (const block of this.#blocks) block.end = block.start;
  }

  readonly read = (fd: number, target: Buffer, position: number): Answer<number> => {
    if (target.length > MAX_CACHED_READ) return readOnce(fd, target, position);
    const end = position + target.length;
    const serve = ({ memory, start, end: held }: Block): Answer<number> =>
      // A short block does not prove that the file ends there. Only the file can say.
      held > position
        ? memory.copy(target, 0, position - start, Math.min(end, held) - start)
        : readOnce(fd, target, position);
    const block = this.#use((each) => each.start <= position && end <= each.end);
    if (!block) return this.#load(fd, position, end).then(serve);
    return ++this.#hits % HITS_PER_TURN ? serve(block) : nextTurn().then(() => serve(block));
  };

  /**
   * A miss near the end of a block continues a scan, and gets a longer block in its place. Any
   * other miss reads just its own pages, which keeps random access cheap.
   */
  async #load(fd: number, position: number, end: number): Promise<Block> {
    const scanned = this.#use((each) => each.start <= position && position < each.end + 4 * PAGE);
    const block = scanned ?? this.#evict();
    const start = position - (position % PAGE);
    const needed = Math.ceil((end - start) / PAGE) * PAGE;
    const grown = scanned ? 4 * (scanned.end - scanned.start) : 0;
    // Empty while it loads, so a failed read leaves nothing behind.
    block.start = block.end = start;
    block.end += await readOnce(fd, block.memory.subarray(0, Math.max(needed, grown)), start);
    return block;
  }

  #use(matches: (block: Block) => boolean): Block | undefined {
    const index = this.#blocks.findIndex(matches);
    const block = index < 0 ? undefined : this.#blocks[index];
    if (block && index > 0) this.#blocks.copyWithin(1, 0, index)[0] = block;
    return block;
  }

  #evict(): Block {
    const oldest = this.#blocks.length === BLOCKS ? this.#blocks.pop() : undefined;
    const block = oldest ?? { memory: Buffer.allocUnsafeSlow(BLOCK_SIZE), start: 0, end: 0 };
    this.#blocks.unshift(block);
    return block;
  }
}
