import { build, install } from './support/build.js';

/** The cases need a build too, though not its types, because some start a process of their own. */
export function setup(project) {
  const prepare = () => {
    install();
    build({ types: project.name === 'build' });
  };
  prepare();
  project.onTestsRerun(prepare);
}
