import { kRemoteSource, ReaderSlicer } from '../reader-slicer.js';
import type { Reader } from '../remote/reader.js';
import type { RemoteSource } from '../remote/transport.js';
import { urlTuning } from '../remote/tuning.js';
import { EMPTY } from '../support/buffers.js';
import { toOptions, toSignal } from '../support/range.js';
import { Client } from './client.js';
import { Downloads } from './downloads.js';
import { type Opened, Opening } from './opening.js';
import { type OpenUrlOptions, toSettings } from './options.js';
import { VersionCheck } from './version.js';

/** What `openUrl()` resolves to. The three properties are headers of the opening's response. */
export interface UrlSlicer extends ReaderSlicer {
  /** The `ETag`, with its quotes and any `W/`. */
  readonly etag: string | undefined;
  /** The `Last-Modified`, as the server wrote it. */
  readonly lastModified: string | undefined;
  /** The `Content-Type`. */
  readonly contentType: string | undefined;
}

export async function openUrl(url: string | URL, options?: OpenUrlOptions): Promise<UrlSlicer> {
  const given = toOptions(options);
  const client = new Client(toSettings(url, given));
  const { autoClose, readAhead } = given;
  const opened = await new Opening(client, toSignal(given)).run();
  const slicerOptions = { autoClose, readAhead, concurrency: client.settings.concurrency };
  const slicer = opened.isDownloaded
    ? new ReaderSlicer(readerOver(opened.tail), { ...slicerOptions, readAhead: false })
    : new ReaderSlicer({ [kRemoteSource]: urlSource(client, opened) }, slicerOptions);
  const { etag, lastModified } = opened.version;
  return Object.assign(slicer, { etag, lastModified, contentType: opened.contentType });
}

function urlSource(client: Client, { version, tail }: Opened): RemoteSource {
  const check = new VersionCheck(version, client.settings.detectChanges);
  return {
    size: version.size,
    tail,
    tuning: urlTuning,
    connect: (index, _concurrency, pacer) => new Downloads(index, { client, check, pacer }),
  };
}

/** A reader over an object that was downloaded whole. Closing the slicer frees the memory. */
function readerOver(object: Buffer): Reader {
  let bytes = object;
  return {
    size: bytes.length,
    read: (position, length) => bytes.subarray(position, position + length),
    close() {
      bytes = EMPTY;
    },
  };
}
