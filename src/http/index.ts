import * as url from './open-url.js';

export type { UrlSlicer } from './open-url.js';
export type { OpenUrlOptions } from './options.js';

// A constant and not a re-export, which CommonJS would make a getter that a test can't stub.
/**
 * Opens a URL that serves ranges as a read-only slicer. It reads only the version that it saw first.
 * @example const slicer = await openUrl('https://example.com/archive.zip');
 */
export const openUrl = url.openUrl;

export default { openUrl };
