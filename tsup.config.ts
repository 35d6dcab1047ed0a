import { readFile } from 'node:fs/promises';
import { defineConfig, type Options } from 'tsup';

const MODULES = { index: 'src/index.ts', capacitor: 'src/capacitor/index.ts' };
/** For these `require()` returns the class itself. */
const CLASSES = {
  seek: 'src/seek/index.ts',
  'random-access-file': 'src/random-access-file/index.ts',
};

const common: Options = { format: ['esm', 'cjs'], silent: true };

/**
 * esbuild makes a chunk for each set of entry points that share code, and each file costs the main
 * entry time to load. If the others all import the whole core, there is one such set.
 */
const oneChunk: NonNullable<Options['esbuildPlugins']>[number] = {
  name: 'one chunk',
  setup(build) {
    build.onLoad({ filter: /src[\\/][\w-]+[\\/]index\.ts$/ }, async ({ path }) => ({
      contents: `import '../fd-slicer.js'; import '../buffer-slicer.js'; ${await readFile(path)}`,
      loader: 'ts',
    }));
    // Or those imports would be dropped, since the package says that it has no side effects.
    build.initialOptions.ignoreAnnotations = true;
  },
};

const CODE: Options = {
  ...common,
  entry: { ...MODULES, ...CLASSES },
  // What Node 10, webpack 4 and browserify can parse. fd-slicer's dependents still use them.
  target: 'es2019',
  clean: true,
  // The entry points share a chunk, so each class exists once in a module format.
  splitting: true,
  esbuildPlugins: [oneChunk],
  // Rollup then writes the CommonJS, and makes a lone default export the whole of `module.exports`.
  treeshake: true,
};

const TYPES: Options[] = [
  { ...common, entry: MODULES, dts: { only: true } },
  { ...common, entry: CLASSES, dts: { only: true }, cjsInterop: true },
];

// `--no-dts` would otherwise turn each build of the types into another build of the code.
export default defineConfig(({ dts }) => (dts === false ? CODE : [CODE, ...TYPES]));
