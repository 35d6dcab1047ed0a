/** The build replaces this with a hash of the source. */
declare const SOURCE_HASH: string | undefined;

/**
 * Part of the name of each symbol under which one entry point finds another's internals. The CommonJS
 * and ESM files of one build share those symbols. Two versions of the package must not, because their
 * internals differ, and a project with an override and a direct dependency has two.
 */
export const BUILD_ID = typeof SOURCE_HASH === 'string' ? SOURCE_HASH : 'unbuilt';
