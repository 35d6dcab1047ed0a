// Reads the package's source as text.
import fs from 'node:fs';
import vm from 'node:vm';

const SOURCE = new URL('../../src/', import.meta.url);

export const HOST = 'support/host.ts';

export const textOf = (file) => fs.readFileSync(new URL(file, SOURCE), 'utf8');

export function filesIn(folder = '') {
  return fs
    .readdirSync(new URL(`./${folder}`, SOURCE))
    .flatMap((name) => (name.endsWith('.ts') ? folder + name : filesIn(`${folder}${name}/`)));
}

/** A file without its comments, strings and imports of types. */
const codeOf = (file) =>
  textOf(file)
    .replace(/^(import|export) type [^;]+;/gm, '')
    .replace(/\/\*.*?\*\/|\/\/[^\n]*|'[^'\n]*'/gs, (text) => (/^'node:/.test(text) ? text : ''));

/** The language's globals that hosts wrap, replace or lack. Node's own are found by asking Node. */
const UNSURE = ['Promise', 'WeakRef', 'FinalizationRegistry', 'Function', 'Date', 'globalThis'];
const LANGUAGE = vm.runInNewContext('Object.getOwnPropertyNames(globalThis)');
const OF_THE_HOST = Object.getOwnPropertyNames(globalThis)
  .filter((name) => UNSURE.includes(name) || name === 'console' || !LANGUAGE.includes(name))
  .concat('Deno', 'Bun');

/** The globals and the modules of Node that a file uses as values. */
export function askedBy(file) {
  const code = codeOf(file);
  const declares = (name) => new RegExp(`(import|const|let) [^;=]*\\b${name}\\b`).test(code);
  const uses = (name) =>
    new RegExp(`(new|typeof|instanceof|=) ${name}\\b(?!>)|(?<![\\w.])${name}[.(]`).test(code);
  return {
    globals: OF_THE_HOST.filter((name) => uses(name) && !declares(name)),
    modules: [...new Set(code.match(/(?<=')node:[\w/]+/g))],
  };
}
