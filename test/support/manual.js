import fs from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { projectDir, ROOT, TEST_DIR } from './programs.js';

export const read = (path) => fs.readFileSync(join(ROOT, path), 'utf8');

export const filesIn = (folder, ending) =>
  fs
    .readdirSync(join(ROOT, folder), { recursive: true })
    .filter((name) => name.endsWith(ending))
    .map((name) => join(folder, name));

export const PAGES = ['README.md', ...filesIn('docs', '.md')];

/** The fenced blocks of some text. */
export const snippetsIn = (text) =>
  [...text.matchAll(/^```(\w*)\n(.*?)^```/gms)].map(([, language, code]) => ({ language, code }));

/** The blocks that this process has taken. */
export const taken = new Set();

/** The first fenced block of `language` that holds `text`, after `heading` in a page of the manual. */
export function fromManual(page, heading, language, text = '') {
  const found = snippetsIn(read(page).split(`# ${heading}\n`)[1]).find(
    (snippet) => snippet.language === language && snippet.code.includes(text),
  );
  taken.add(found.code);
  return found.code;
}

/** Whether a block imports a package that is installed only for the tests in servers/. */
export function needsServers(code) {
  const packagesOf = (folder) => JSON.parse(read(`${folder}/package.json`)).dependencies;
  const [light, heavy] = ['test', 'test/servers'].map(packagesOf);
  const imports = [...code.matchAll(/from '((?:@[^/]+\/)?[^/']+)/g)];
  return imports.some(([, name]) => name in heavy && !(name in light));
}

/** A folder from which the packages of servers/ resolve, and behind them those of `projectDir()`. */
export function serversDir() {
  const folder = projectDir();
  fs.symlinkSync(join(TEST_DIR, 'servers/node_modules'), join(folder, 'node_modules'));
  return folder;
}

/** Loads the module that is the first block of JavaScript after `heading`. */
export function importFromManual(page, heading, folder = projectDir()) {
  const path = join(folder, 'recipe.mjs');
  fs.writeFileSync(path, fromManual(page, heading, 'js'));
  return import(pathToFileURL(path).href);
}

/** The links of a page, in a copy of the package, that lead to no file or to no heading in it. */
export function brokenLinks(folder, page) {
  const textOf = (path) => fs.readFileSync(path, 'utf8');
  const toAnchor = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-');
  const links = [...textOf(join(folder, page)).matchAll(/\]\((?!https:)([^)#]*)#?([^)]*)\)/g)];
  const works = ([, path, anchor]) => {
    const target = path ? join(folder, page, '..', path) : join(folder, page);
    if (!fs.existsSync(target)) return false;
    const headings = [...textOf(target).matchAll(/^#+ (.*)/gm)];
    return !anchor || headings.some(([, heading]) => toAnchor(heading) === anchor);
  };
  return links.filter((link) => !works(link)).map(([link]) => link);
}
