import fs from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './programs.js';

/** The first fenced block of `language` that holds `text`, after `heading` in a page of the manual. */
export function fromManual(page, heading, language, text = '') {
  const section = fs.readFileSync(join(ROOT, page), 'utf8').split(`# ${heading}\n`)[1];
  const blocks = section.matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 'gs'));
  return [...blocks].find(([, block]) => block.includes(text))[1];
}
