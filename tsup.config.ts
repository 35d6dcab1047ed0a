import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { defineConfig, type Options } from 'tsup';

type Plugin = NonNullable<Options['esbuildPlugins']>[number];

const MODULES = {
  index: 'src/index.ts',
  http: 'src/http/index.ts',
  capacitor: 'src/capacitor/index.ts',
};
/** For these `require()` returns the class itself. */
const CLASSES = {
  seek: 'src/seek/index.ts',
  'random-access-file': 'src/random-access-file/index.ts',
};

const CORE = ['fd-slicer', 'buffer-slicer', 'reader-slicer'];

const common: Options = { format: ['esm', 'cjs'], silent: true };

/**
 * esbuild makes a chunk for each set of entry points that share code, and each file costs the main
 * entry time to load. If the others all import the whole core, there is one such set.
 */
const oneChunk: Plugin = {
  name: 'one chunk',
  setup(build) {
    build.onLoad({ filter: /src[\\/][\w-]+[\\/]index\.ts$/ }, async ({ path }) => ({
      contents: CORE.map((name) => `import '../${name}.js';`).join('') + (await readFile(path)),
      loader: 'ts',
    }));
    // Or those imports would be dropped, since the package says that it has no side effects.
    build.initialOptions.ignoreAnnotations = true;
  },
};

/**
 * `host.ts` imports every module of Node that any entry point uses. Each of the other entry points
 * gets a copy of that file, so that the shared chunk's copy can drop what the core doesn't use.
 */
const ownHost: Plugin = {
  name: 'own host',
  setup(build) {
    build.onResolve({ filter: /\/host\.js$/ }, ({ importer, resolveDir, path }) => {
      const folder = basename(dirname(importer));
      const suffix = folder in { ...MODULES, ...CLASSES } ? `?${folder}` : '';
      return { path: join(resolveDir, path.replace(/js$/, 'ts')), suffix };
    });
  },
};

/** `support/build-id.ts` says what this is for. */
function hashSource(): string {
  const files = readdirSync('src', { recursive: true, encoding: 'utf8' });
  const hash = createHash('sha256');
  for (const file of files.filter((name) => name.endsWith('.ts')).sort()) {
    hash.update(readFileSync(join('src', file)));
  }
  return hash.digest('hex').slice(0, 12);
}

const CODE: Options = {
  ...common,
  define: { SOURCE_HASH: JSON.stringify(hashSource()) },
  entry: { ...MODULES, ...CLASSES },
  // What Node 10, webpack 4 and browserify can parse. fd-slicer's dependents still use them.
  target: 'es2019',
  clean: true,
  // The entry points share a chunk, so each class exists once in a module format.
  splitting: true,
  esbuildPlugins: [oneChunk, ownHost],
  // Rollup then writes the CommonJS, and makes a lone default export the whole of `module.exports`.
  // It also drops the imports of Node's modules that a file doesn't use.
  treeshake: { moduleSideEffects: (id) => id.startsWith('.') },
};

/** tsup only joins the declarations. Given the source, it would check it anew for each entry point. */
function types(): Options[] {
  const folder = mkdtempSync(join(tmpdir(), 'slicer-types-'));
  process.on('exit', () => rmSync(folder, { recursive: true }));
  const tsc = ['node_modules/typescript/bin/tsc', '--declaration', '--emitDeclarationOnly'];
  execFileSync(process.execPath, [...tsc, '--outDir', folder], { stdio: 'inherit' });
  const declared = (entries: Record<string, string>) =>
    Object.fromEntries(
      Object.entries(entries).map(([name, path]) => [
        name,
        join(folder, path.replace(/^src\/(.*)ts$/, '$1d.ts')).replaceAll('\\', '/'),
      ]),
    );
  return [
    { ...common, entry: declared(MODULES), dts: { only: true } },
    { ...common, entry: declared(CLASSES), dts: { only: true }, cjsInterop: true },
  ];
}

// `--no-dts` would otherwise turn each build of the types into another build of the code.
export default defineConfig(({ dts }) => (dts === false ? CODE : [CODE, ...types()]));
