// Projects outside the checkout, set up as users set them up. They need the npm registry.
import { execSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import { delimiter, join } from 'node:path';
import { tempDir } from '../support/data.js';
import { nodeOf, output, ROOT, start, TEST_DIR } from '../support/programs.js';
import { TOOL_FLAGS } from '../support/v8-flags.js';

export const tool = (path) => join(TEST_DIR, 'toolchains/node_modules', path);
/** The command line that runs a package manager's script on Node 26. */
export const toolCommand = (path) => [nodeOf(26), ...TOOL_FLAGS, tool(path)].join(' ');

const kept = fs.mkdtempSync(join(os.tmpdir(), 'slicer-pack-'));
process.on('exit', () => fs.rmSync(kept, { recursive: true }));
execSync(`npm pack --silent --pack-destination ${kept}`, { cwd: ROOT });
const [NAME] = fs.readdirSync(kept);
export const TARBALL = `vendor/${NAME}`;

// Every manager is pointed at npm's registry, with scripts and telemetry off.
const registry = String(execSync('npm config get registry')).trim();
const ENV = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^npm_/.test(name))),
  npm_config_registry: registry,
  pnpm_config_registry: registry,
  npm_config_ignore_scripts: 'true',
  pnpm_config_ignore_scripts: 'true',
  DO_NOT_TRACK: '1',
  npm_config_audit: 'false',
  npm_config_update_notifier: 'false',
  npm_config_prefer_offline: 'true',
};

export class Project {
  folder = tempDir();

  /** `commands` maps names, such as `npm`, to the command lines that they stand for here. */
  constructor(files, commands = {}, env = {}) {
    this.setUp = [commands, env];
    const bin = tempDir();
    for (const [name, line] of Object.entries(commands)) {
      fs.writeFileSync(join(bin, name), `#!/bin/sh\nexec ${line} "$@"\n`, { mode: 0o755 });
    }
    const own = typeof env === 'function' ? env(registry, tempDir()) : env;
    this.env = { ...ENV, PATH: bin + delimiter + ENV.PATH, ...own };
    this.write(TARBALL, fs.readFileSync(join(kept, NAME)));
    for (const [name, content] of Object.entries(files)) this.write(name, content);
  }

  path(name) {
    return join(this.folder, name);
  }

  write(name, content) {
    fs.mkdirSync(this.path(`${name}/..`), { recursive: true });
    fs.writeFileSync(this.path(name), content);
  }

  /** Adds a snippet's entries to package.json. */
  merge(snippet) {
    const manifest = JSON.parse(fs.readFileSync(this.path('package.json'), 'utf8'));
    for (const [key, entries] of Object.entries(JSON.parse(snippet))) {
      manifest[key] = { ...manifest[key], ...entries };
    }
    this.write('package.json', JSON.stringify(manifest));
  }

  /**
   * What a teammate gets: the files that would be committed, at another path. This project is
   * removed, so that nothing can still lead to it.
   */
  handOver() {
    const copy = new Project({}, ...this.setUp);
    const isCommitted = (path) => !/\/(node_modules|\.yarn)$/.test(path);
    fs.rmSync(copy.path('vendor'), { recursive: true });
    fs.cpSync(this.folder, copy.folder, { recursive: true, filter: isCommitted });
    fs.rmSync(this.folder, { recursive: true });
    return copy;
  }

  start(line, ...args) {
    return start('sh', ['-ec', line, 'sh', ...args], {
      cwd: this.folder,
      env: this.env,
      stdio: ['ignore', 'pipe', 'pipe'],
    });
  }

  /** Resolves to the output of a shell line that must succeed. */
  run(line, ...args) {
    return output(this.start(line, ...args));
  }
}

export const manifest = (dependencies) =>
  JSON.stringify({ name: 'project', version: '1.0.0', private: true, dependencies });
