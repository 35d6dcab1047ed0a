// Bundles a program, with all that it imports. Usage: node compile.js COMPILER ENTRY OUTPUT
//
// Compilers get some correct code wrong, so the source does without it:
// - A function literal, passed to a function that is used once and calls it once. webpack 5.114
//   inlines both, and mixes up their variables.
// - An arrow function whose body is an optional call with an unused result. webpack drops the call.
// - `??=` on a plain variable. webpack prints code that doesn't parse.
// - Spread or `for…of` over a Set or a Map. Loose Babel and SWC, and TypeScript for ES5, take it for
//   an array.
// - A subclass of Error that doesn't set its prototype. `instanceof` fails under TypeScript for ES5.
import fs from 'node:fs';
import { basename, dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

/** A native addon, which random-access-file loads if it can. */
const EXTERNAL = 'fs-native-extensions';

async function esbuild(entry, outfile, options) {
  const { build } = await import('esbuild');
  const common = { bundle: true, platform: 'node', external: [EXTERNAL], logLevel: 'error' };
  await build({ entryPoints: [entry], outfile, ...common, ...options });
}

/** Compiles each file by itself, as a loader does. esbuild only joins the results. */
const eachFile = (prepare) => async (entry, outfile) => {
  const transform = await prepare();
  const setup = (build) =>
    build.onLoad({ filter: /\.[cm]?js$/ }, async ({ path }) => ({
      contents: await transform(fs.readFileSync(path, 'utf8'), path),
    }));
  await esbuild(entry, outfile, { plugins: [{ name: 'each file', setup }] });
};

const babel = (options) =>
  eachFile(async () => {
    const { transformSync } = await import('@babel/core');
    const preset = fileURLToPath(import.meta.resolve('@babel/preset-env'));
    const presets = [[preset, { modules: false, ...options }]];
    const settings = { presets, sourceType: 'unambiguous', configFile: false, compact: false };
    return (code) => transformSync(code, settings).code;
  });

const swc = (jsc, minify) =>
  eachFile(async () => {
    const { transformSync } = await import('@swc/core');
    return (code) => transformSync(code, { jsc, minify, isModule: 'unknown', swcrc: false }).code;
  });

const typescript = (options) =>
  eachFile(async () => {
    const { default: ts } = await import('typescript');
    const compilerOptions = { module: 'esnext', ...options };
    return (code) => ts.transpileModule(code, { compilerOptions }).outputText;
  });

async function webpack(entry, outfile) {
  const { default: compile } = await import('webpack');
  const stats = await promisify(compile)({
    entry,
    mode: 'production',
    target: 'node',
    externals: { [EXTERNAL]: `commonjs ${EXTERNAL}` },
    output: { path: dirname(outfile), filename: basename(outfile), libraryTarget: 'commonjs2' },
  });
  if (stats.hasErrors()) throw new Error(stats.toString('errors-only'));
}

export const COMPILERS = {
  'webpack in production mode': webpack,
  async 'Babel to ES5, then webpack in production mode'(entry, outfile) {
    await babel({ targets: { ie: '11' } })(entry, `${outfile}.first.cjs`);
    await webpack(`${outfile}.first.cjs`, outfile);
  },
  async 'Rollup with terser'(input, file) {
    const names = ['node-resolve', 'commonjs', 'terser'];
    const plugins = await Promise.all(names.map((name) => import(`@rollup/plugin-${name}`)));
    const { rollup } = await import('rollup');
    const bundle = await rollup({
      input,
      external: [EXTERNAL],
      plugins: plugins.map((plugin) => plugin.default()),
      logLevel: 'silent',
    });
    await bundle.write({ file, format: 'cjs' });
  },
  'esbuild, minified': (...paths) => esbuild(...paths, { minify: true }),
  'esbuild to ES2015, minified with names kept': (...paths) =>
    esbuild(...paths, { minify: true, keepNames: true, target: 'es2015' }),
  'Babel to Node 6': babel({ targets: { node: '6' } }),
  'Babel to ES5': babel({ targets: { ie: '11' } }),
  'Babel to ES5, loose': babel({ targets: { ie: '11' }, loose: true }),
  'SWC to ES5, loose': swc({ target: 'es5', loose: true }),
  'SWC to ES5, minified': swc({ target: 'es5', minify: { compress: true, mangle: true } }, true),
  'TypeScript to ES2015': typescript({ target: 'es2015' }),
  'TypeScript to ES5': typescript({ target: 'es5' }),
  'TypeScript to ES5, with downlevelIteration': typescript({
    target: 'es5',
    downlevelIteration: true,
  }),
};

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const [name, ...paths] = process.argv.slice(2);
  await COMPILERS[name](...paths);
}
