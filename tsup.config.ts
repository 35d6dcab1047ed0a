import { defineConfig } from 'tsup';

export default defineConfig({
  entry: {
    index: 'src/index.ts',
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
