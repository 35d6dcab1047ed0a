import { ReaderSlicer, toReaderOptions } from '../reader-slicer.js';
import { kGivesMemory, type Reader } from '../remote/reader.js';
import { NodeBuffer } from '../support/host.js';
import { toOptions, toSignal } from '../support/range.js';
import { Client } from './client.js';
import { type Opened, probe } from './opening.js';
import { type OpenUrlOptions, toSettings } from './options.js';
import { bytesIn, conditionsFor } from './version.js';

const CONCURRENCY = 32;
/** A request that fails starts over, so a long call is answered in parts. */
const LARGEST_REQUEST = 8 * 1024 * 1024;

export async function openUrl(url: string | URL, options?: OpenUrlOptions): Promise<ReaderSlicer> {
  const given = toOptions(options);
  const client = new Client(toSettings(url, given));
  const slicerOptions = toReaderOptions(given, CONCURRENCY);
  const opened = await probe(client, toSignal(given));
  return new ReaderSlicer(readerOver(client, opened), slicerOptions);
}

function readerOver(client: Client, { version, tail }: Opened): Reader {
  const tailStart = version.size - tail.length;
  return {
    size: version.size,
    [kGivesMemory]: true,
    async read(start, length, { signal }) {
      const inTail = (from: number) => tail.subarray(from - tailStart, start + length - tailStart);
      if (start >= tailStart) return inTail(start);
      const end = Math.min(start + Math.min(length, LARGEST_REQUEST), tailStart);
      const headers = { ...conditionsFor(version), range: `bytes=${start}-${end - 1}` };
      const bytes = await client.get(headers, signal, (answer) =>
        bytesIn(answer, version, start, end),
      );
      const reached = start + bytes.length;
      const goesOn = reached === tailStart && reached < start + length;
      return goesOn ? NodeBuffer.concat([bytes, inTail(reached)]) : bytes;
    },
  };
}
