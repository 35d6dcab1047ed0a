const tasks = [];

/** Runs `task` after the current test, pass or fail. */
export function defer(task) {
  tasks.push(task);
}

export async function cleanUp() {
  try {
    while (tasks.length > 0) await tasks.pop()();
  } finally {
    // One task's failure must not leave the others to the next test.
    if (tasks.length > 0) await cleanUp();
  }
}

globalThis.afterEach?.(cleanUp);
