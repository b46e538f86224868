import { deferred } from "./timers.ts";

/** A mutex that is granted in the order in which it was requested. */
export class Lock {
  #free: Promise<void> = Promise.resolve();

  /** Waits for the lock, and gives the function that releases it. */
  async acquire(): Promise<() => void> {
    const before = this.#free;
    const released = deferred();
    this.#free = released.promise;
    await before;
    return released.resolve;
  }

  async hold<T>(work: () => Promise<T>): Promise<T> {
    const release = await this.acquire();
    try {
      return await work();
    } finally {
      release();
    }
  }
}
