import type { Blob } from 'node:buffer';
import { writeFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import fdSlicer, {
  type BufferList,
  type BufferSlicer,
  type ClosableSlicer,
  type ConcatSlicer,
  concat,
  createFromFd,
  createFromReader,
  FdSlicer,
  open,
  type Part,
  type Reader,
  ReadStream,
  Slice,
} from 'fd-slicer-next';
import Capacitor, { WriteStream } from 'fd-slicer-next/capacitor';
import { type OpenUrlOptions, openUrl, type UrlSlicer } from 'fd-slicer-next/http';
import RandomAccessFile from 'fd-slicer-next/random-access-file';
import SeekStream from 'fd-slicer-next/seek';

async function main(path: string): Promise<void> {
  writeFileSync(path, 'important');
  const seen: string[] = [];
  {
    await using file: FdSlicer = await open(path, 'r', { readAhead: true });
    file.on('close', () => seen.push('closed'));
    file.pend.wait((_error: null) => file.pend.go((done) => done()));
    const view: Slice = file.slice(0, 6);
    const { bytesRead, buffer } = await view.read(new Uint8Array(9), 0, 9, 0);
    const twin = fdSlicer.createFromBuffer(buffer.subarray(0, bytesRead));
    const capacitor: WriteStream = twin.createReadStream().pipe(new Capacitor());
    const pieces: RandomAccessFile = new RandomAccessFile(path);
    const seeking: SeekStream = new SeekStream(view);
    const streams = [capacitor.createReadStream(), pieces.createReadStream({ end: 6 }), seeking];
    seen.push(String(await view.bytes()), ...(await Promise.all(streams.map(text))));
  }
  console.log(seen.join(' '));
}

export const overAList = (list: BufferList): BufferSlicer<BufferList> =>
  fdSlicer.createFromBuffer(list);

export class WithOwnPending extends SeekStream {
  override get pending(): boolean {
    return super.pending && !this.destroyed;
  }
}

/** These overrides were written before `slice()` had options, and before the events had types. */
export class WithOwnViews extends FdSlicer {
  override slice(start?: number, end?: number): Slice {
    return super.slice(start, end);
  }
  override on(event: string | symbol, listener: (...args: unknown[]) => void): this {
    return super.on(event, listener);
  }
}

declare module 'fd-slicer-next' {
  interface FdSlicer {
    label?: string;
  }
  interface BufferSlicer {
    uses?: number;
  }
  interface Slice {
    attempts?: number;
  }
  interface ReadStream {
    owner?: symbol;
  }
}

export async function rightCalls(file: FdSlicer, blob: Blob, signal: AbortSignal, value: unknown) {
  const label: string | undefined = (await open('file', 'w', 0o600)).label ?? createFromFd(0).label;
  const more: number | undefined = fdSlicer.createFromBuffer(Buffer.alloc(0)).uses;
  const owner: symbol | undefined = file.createReadStream().owner;
  const parts = await (await open('file', { flags: 'w+', mode: 0o600, readAhead: true })).split(4);
  const lengths: number[] = parts.map((part) => part.byteLength + (part.attempts ?? 0));
  for (const part of parts) lengths.push(part.byteLength);
  parts.push(file.slice(0, 0));
  if (value instanceof Slice) lengths.push(value.end);
  if (value instanceof ReadStream) lengths.push(value.pos);
  await using remote = createFromReader({
    size: blob.size,
    read: async (at, length) => new Uint8Array(await blob.slice(at, at + length).arrayBuffer()),
  });
  const readers = [remote.chunks({ signal }), remote.readableWebStream({ signal })];
  return [label, more, owner, readers, await remote.bytes({ signal }), new SeekStream(remote)];
}

export async function remoteCalls(url: URL, signal: AbortSignal): Promise<Slice> {
  const options: OpenUrlOptions = { fetch, signal, headers: new Headers(), concurrency: 4 };
  await using object = await openUrl(url, options);
  await openUrl(url.href, { headers: { a: 'b' }, fetch: (to, init) => fetch(to, { ...init }) });
  const whole: UrlSlicer = await openUrl(url, { maxDownload: 1024, detectChanges: false });
  [whole.etag, whole.lastModified, whole.contentType] satisfies (string | undefined)[];
  const read: Reader['read'] = (start, length, { signal }) =>
    object.bytes({ start, end: start + length, signal });
  return createFromReader({ size: await object.size(), read }, { concurrency: 2 }).slice(1);
}

export async function uploadCalls(file: FdSlicer, isExact: boolean): Promise<ClosableSlicer[]> {
  const part: Part = file.slice(2, 9, { exact: true });
  const maybePart: Slice = file.slice(2, 9, { exact: isExact });
  const onProgress = (bytes: number) => bytes / part.byteLength;
  await using joined: ConcatSlicer = await concat([maybePart, new Uint8Array(1), file] as const);
  await joined.bytes({ onProgress });
  for (const make of [joined.createReadStream, joined.chunks, joined.readableWebStream]) {
    make({ onProgress: (bytes) => bytes.toFixed() });
  }
  new SeekStream(joined, { onProgress });
  new Capacitor().createReadStream({ onProgress });
  part
    .createWriteStream({ exact: true })
    .on('progress', () => {})
    .on('error', (error) => error.message)
    .once('pipe', (source) => source.pause())
    .on('an event of its own', (count: number) => count);
  part.once('error', (error) => error.code).on('close', () => {});
  return [file, joined, fdSlicer.createFromBuffer(new Uint8Array(1)), await openUrl('url')];
}

export function wrongCalls(file: FdSlicer): void {
  // @ts-expect-error: a view can't be closed
  file.slice(0, 1) satisfies ClosableSlicer;
  // @ts-expect-error: a slicer's error is typed
  file.on('error', (error) => error.status);
  // @ts-expect-error: without exact there is no part
  file.slice(0, 1, { exact: false }).byteLength.toFixed();
  // @ts-expect-error: a path is no member
  concat(['file']);
  // @ts-expect-error: a write stream has the event 'progress' instead
  file.createWriteStream({ onProgress() {} });
  // @ts-expect-error: a timeout is a number
  openUrl('url', { timeout: '30s' });
  // @ts-expect-error: a range is an object
  file.bytes(2, 4);
  // @ts-expect-error: a reader gives bytes
  createFromReader({ size: 1, read: async () => 'text' });
  // @ts-expect-error: only a part is sure to have a length
  file.slice(0, 1).byteLength.toFixed();
  // @ts-expect-error: a path is not an fd
  createFromFd('file');
  // @ts-expect-error: bounds are numbers
  file.createReadStream({ start: '1' });
  // @ts-expect-error: only write streams flush
  file.createReadStream({ flush: true });
  // @ts-expect-error: a view has no close()
  file.slice(0, 1).close();
  // @ts-expect-error: with a callback there is no promise
  file.read(Buffer.alloc(1), 0, 1, 0, () => {}).then();
  // @ts-expect-error: a string is not a buffer
  file.write('text', 0, 4, 0);
  // @ts-expect-error: a position is a number
  new SeekStream('file').seek('1');
  // @ts-expect-error: a read needs its callback
  new RandomAccessFile('file').read(0, 1);
  // @ts-expect-error: tmpdir is a function
  new WriteStream({ tmpdir: 'folder' });
}

main(`${process.argv[1]}.data`);
