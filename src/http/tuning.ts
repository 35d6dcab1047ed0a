// The sizes and times of HTTP requests. How large a range's requests grow is in `remote/tuning.ts`.

export const DEFAULTS = { concurrency: 32, retries: 3, timeout: 30_000 };
export const MOST_REDIRECTS = 20;

/** What the opening asks for. It covers the pages of the last 65,577 bytes, with which yauzl starts. */
export const TAIL = 69 * 1024;
/** The shortest range that starts at byte 0. Several servers answer `bytes=0-0` with the whole file. */
export const SHORTEST_PREFIX = 2;

/** The pause before the first retry, in milliseconds. It doubles with each retry, up to the longest. */
export const FIRST_BACKOFF = 250;
export const LONGEST_BACKOFF = 10_000;
/**
 * The first pauses if the server says that it is busy after it has served the opening. It may be
 * limiting our rate. These outlast a limit per second, and each later pause is the longest.
 */
export const BUSY_BACKOFFS = [250, 1000];
export const LONGEST_RETRY_AFTER = 60_000;
/** After pushback, the concurrency is restored once requests have worked for this long. */
export const RECOVERY_TIME = 30_000;

/** How often the downloads are checked, in milliseconds. The next three numbers count such ticks. */
export const TICK = 250;
/** A window that nobody has read for this long gives up its connections. */
export const IDLE_TICKS = 10;
/** A read that has had no slot for this long takes one from a download that only prefetches. */
export const PREEMPT_PREFETCH_TICKS = 2;
/** After this long it takes one from any long download. */
export const PREEMPT_LONG_DOWNLOAD_TICKS = 6;
/** A download is long while it has more than this many bytes to go. */
export const LONG_DOWNLOAD = 1024 * 1024;

/** A body with no `Content-Length` is held back for at most this many milliseconds. */
export const HOLD_BACK_TIME = 1000;
