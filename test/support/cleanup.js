const tasks = [];

/** Runs `task` after the current test, pass or fail. */
export function defer(task) {
  tasks.push(task);
}

export async function cleanUp() {
  while (tasks.length > 0) await tasks.pop()();
}

globalThis.afterEach?.(cleanUp);
