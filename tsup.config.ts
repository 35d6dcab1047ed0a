import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { defineConfig } from 'tsup';

// For two entry points `require()` returns the class itself, which their types must say. tsup's
// `cjsInterop` would say it of all four, and no hook of tsup's runs after the types are written.
process.once('exit', () => {
  for (const path of ['dist/seek.d.cts', 'dist/random-access-file.d.cts'].filter(existsSync)) {
    const types = readFileSync(path, 'utf8');
    writeFileSync(path, types.replace(/^export \{ (\w+) as default \};$/m, 'export = $1;'));
  }
});

export default defineConfig({
  entry: {
    index: 'src/index.ts',
    capacitor: 'src/capacitor/index.ts',
    seek: 'src/seek/index.ts',
    'random-access-file': 'src/random-access-file/index.ts',
  },
  format: ['esm', 'cjs'],
  target: 'node18',
  dts: true,
  clean: true,
  silent: true,
  // The entry points share chunks, so each class exists once in a module format.
  splitting: true,
  // Rollup then writes the CommonJS. It keeps modern syntax, and makes a lone default export the
  // whole of `module.exports`.
  treeshake: true,
});
