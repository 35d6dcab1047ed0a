import { type Answer, isPending } from './async.js';

interface Job {
  task(): unknown;
  resolve(value: unknown): void;
  reject(error: unknown): void;
  next: Job | undefined;
}

/** Runs tasks one at a time, first in, first out. A linked list keeps that O(1) at any depth. */
export class Queue {
  #last: Job | undefined;

  /** Starts `task` now if the queue is idle. A task that throws or rejects fails only itself. */
  run<T>(task: () => Answer<T>): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      const job: Job = { task, resolve, reject, next: undefined };
      const previous = this.#last;
      this.#last = job;
      if (previous) previous.next = job;
      else void this.#drain(job);
    });
  }

  async #drain(job: Job | undefined): Promise<void> {
    for (; job; job = job.next) {
      try {
        const answer = job.task();
        job.resolve(isPending(answer) ? await answer : answer);
      } catch (error) {
        job.reject(error);
      }
    }
    this.#last = undefined;
  }
}
