import { deferred } from "./timers.ts";

/** Lets one holder in at a time, in the order in which they asked. */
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

  /** Does some work while holding the lock. */
  async hold<T>(work: () => Promise<T>): Promise<T> {
    const release = await this.acquire();
    try {
      return await work();
    } finally {
      release();
    }
  }
}
