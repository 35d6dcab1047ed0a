// What a file holds and what each call answers, if the calls take effect in the order they are made.

export class Model {
  #opened = false;
  #closed = false;
  /** The fd's own position, for calls that name none. */
  #own = 0;

  /** @param data The file's bytes, or `undefined` if there is no file. */
  constructor(data, { readable = true, writable = true, size, truncate }) {
    Object.assign(this, { data, readable, writable: writable || !readable });
    this.size = size || (truncate ? 0 : -1);
  }

  #resize(length) {
    this.data = Buffer.concat([this.data ?? Buffer.alloc(0), Buffer.alloc(length)], length);
  }

  #open(creates) {
    if (this.#closed || (this.size >= 0 && !this.writable)) return false;
    if (this.#opened) return true;
    if (this.size >= 0) this.#resize(this.size);
    else if (creates && this.writable) this.data ??= Buffer.alloc(0);
    this.#opened = this.data !== undefined;
    return this.#opened;
  }

  grow(bytes) {
    this.data &&= Buffer.concat([this.data, bytes]);
  }

  /** Makes a call. For a read or a stat that must succeed, it returns the bytes or the size. */
  apply(name, offset, what) {
    const isOwn = !(typeof offset === 'number' && offset >= 0);
    if (name === 'suspend') this.#own = 0;
    const at = isOwn ? (/read|write/.test(name) ? this.#own : 0) : offset;
    if (name === 'unlink') this.data = undefined;
    this.#closed ||= name === 'unlink' || name === 'close';
    const changes = /write|del|truncate/.test(name);
    if (name === 'suspend' || !this.#open(changes)) return undefined;
    const { length } = this.data;
    if (name === 'stat') return length;
    if (name === 'read' && what === 0) return Buffer.alloc(0);
    if (name === 'read' && this.readable && isOwn)
      this.#own = Math.max(at, Math.min(at + what, length));
    if (name === 'read' && this.readable && at + what <= length) {
      return Buffer.from(this.data.subarray(at, at + what));
    }
    if (!changes || !this.writable) return undefined;
    if (name === 'truncate') this.#resize(at);
    if (name === 'del' && what === Infinity) this.#resize(Math.min(at, length));
    else if (name === 'del') this.data.subarray(at, at + what).fill(0);
    if (name === 'write' && what.length > 0) {
      this.#resize(Math.max(length, at + what.length));
      this.data.set(what, at);
      if (isOwn) this.#own += what.length;
    }
  }
}
