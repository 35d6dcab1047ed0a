// Finds the descriptors that this process holds, to show that none leaks.
import fs from 'node:fs';
import { defer } from './cleanup.js';

function fromProc() {
  return fs.readdirSync('/proc/self/fd').flatMap((name) => {
    try {
      return [[Number(name), fs.readlinkSync(`/proc/self/fd/${name}`)]];
    } catch {
      return [];
    }
  });
}

/** Other systems have no such list, so this notes each open and then asks if the fd still is that file. */
function fromOpens() {
  const { open, openSync, fstatSync } = fs;
  const opened = new Map();
  const inode = (fd) => fstatSync(fd, { bigint: true }).ino;
  const note = (fd, path) => opened.set(fd, { path: String(path), ino: inode(fd) });
  fs.openSync = (path, ...rest) => {
    const fd = openSync(path, ...rest);
    note(fd, path);
    return fd;
  };
  fs.open = (path, ...rest) =>
    open(path, ...rest.slice(0, -1), (error, fd) => {
      if (!error) note(fd, path);
      rest.at(-1)(error, fd);
    });
  return () =>
    [...opened].flatMap(([fd, { path, ino }]) => {
      try {
        return inode(fd) === ino ? [[fd, path]] : [];
      } catch {
        return [];
      }
    });
}

const list = process.platform === 'linux' ? fromProc : fromOpens();

/** This process's descriptors on paths that start with `prefix`, unlinked files included. */
export const fdsOn = (prefix) =>
  list()
    .filter(([, path]) => path.startsWith(prefix))
    .map(([fd]) => fd);

/** A descriptor that is closed after the test unless something else has closed it. */
export function openFd(path, flags = 'r+') {
  const fd = fs.openSync(path, flags);
  defer(() => fdsOn(path).includes(fd) && fs.closeSync(fd));
  return fd;
}
