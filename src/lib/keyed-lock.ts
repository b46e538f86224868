import { Lock } from "./lock.ts";

/** A lock for each key, which is kept only while it is held or awaited. */
export class KeyedLock {
  readonly #locks = new Map<string, { lock: Lock; users: number }>();

  async hold<T>(key: string, work: () => Promise<T>): Promise<T> {
    const entry = this.#locks.get(key) ?? { lock: new Lock(), users: 0 };
    this.#locks.set(key, entry);
    entry.users++;
    try {
      return await entry.lock.hold(work);
    } finally {
      entry.users--;
      if (entry.users === 0) this.#locks.delete(key);
    }
  }
}
