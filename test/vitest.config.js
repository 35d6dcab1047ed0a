import { fileURLToPath } from 'node:url';
import { GC_FLAGS } from './support/v8-flags.js';

const SOURCE = fileURLToPath(new URL('../src', import.meta.url)).replaceAll('\\', '/');
const ON_THE_BUILD = [
  'index.test.js',
  '{compare,consumers,examples,package,runtimes}/*.test.js',
  'capacitor/graphql-upload.test.js',
];
const NEVER = ['**/node_modules/**', '.scratch/**'];

const common = {
  // The tests use only `describe`, `test`, `afterEach` and node:assert, so that
  // runtimes/drive.js can run the same files where vitest does not start.
  globals: true,
  testTimeout: 60_000,
  execArgv: GC_FLAGS,
  globalSetup: 'vitest.setup.js',
};

export default {
  // Watch mode looks only below the root, which is this folder.
  plugins: [
    { name: 'watch the source', configureServer: ({ watcher }) => void watcher.add(SOURCE) },
  ],
  test: {
    // By default one core is left idle, which on two halves the speed.
    maxWorkers: '100%',
    projects: [
      {
        resolve: {
          alias: [{ find: /^fd-slicer-next(\/.+)?$/, replacement: `${SOURCE}$1/index.ts` }],
        },
        test: { ...common, name: 'source', exclude: [...NEVER, ...ON_THE_BUILD] },
      },
      { test: { ...common, name: 'build', include: ON_THE_BUILD, exclude: NEVER } },
    ],
    coverage: {
      allowExternal: true,
      include: [`${SOURCE}/**`],
      reportsDirectory: '.scratch/coverage',
      reporter: ['text', 'html'],
    },
  },
};
