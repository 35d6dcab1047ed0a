import type { Mode, OpenMode, PathLike } from 'node:fs';
import { FdSlicer, type FileOptions } from './fd-slicer.js';
import { openFile } from './storage/descriptor.js';
import { toOptions } from './support/range.js';

/** The options of `open()`. */
export interface OpenOptions extends FileOptions {
  /** As in `fs.open`, unless the flags are an argument of their own. Default: `'r'`. */
  flags?: OpenMode | undefined;
  /** The permissions of a file that is created, as in `fs.open`. Default: `0o666`. */
  mode?: Mode | undefined;
}

/**
 * Opens a file as a slicer that stays open until `close()`.
 * @param flags As in `fs.open`, or the options. Default: `'r'`.
 * @param options Or just the mode, as in `fs.promises.open`.
 * @example await using file = await open('video.mp4');
 */
export async function open(
  path: PathLike,
  flags?: OpenMode | OpenOptions,
  options?: OpenOptions | Mode,
): Promise<FdSlicer> {
  const [second, third] = [toNamedOptions('flags', flags), toNamedOptions('mode', options)];
  const how = { flags: second.flags ?? third.flags ?? 'r', mode: third.mode ?? second.mode };
  return openFile(path, how, (fd) => new FdSlicer(fd, { ...second, ...third, autoClose: false }));
}

/** An argument of `open()` is either an options object, or the value of the option `name`. */
const toNamedOptions = (name: keyof OpenOptions, value?: OpenOptions | Mode): OpenOptions =>
  typeof value === 'string' || typeof value === 'number' ? { [name]: value } : toOptions(value);
