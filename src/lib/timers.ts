/** The longest delay that `setTimeout` takes; beyond it the timer fires at once. */
const MAX_DELAY = 2 ** 31 - 1;
/** Milliseconds by which a timer may be late in a process that has been running all along. */
const ON_TIME = 50;

/**
 * Calls back after any number of milliseconds, never for Infinity, and returns the function that cancels it.
 * A `background` timer does not keep the process alive.
 */
export function after(ms: number, callback: () => void, { background = false } = {}): () => void {
  if (ms === Infinity) return () => {};
  let timer: ReturnType<typeof setTimeout>;
  const arm = (left: number) => {
    timer = setTimeout(left > MAX_DELAY ? () => arm(left - MAX_DELAY) : callback, Math.min(left, MAX_DELAY));
    if (background) (timer as { unref?(): void }).unref?.();
  };
  arm(Math.max(0, ms));
  return () => clearTimeout(timer);
}

/**
 * As {@link after}, for giving up on a peer. A process that was suspended or busy runs its timers before it reads what
 * has come meanwhile. So a timer that is late gets that much longer, once, and at most `ms`.
 */
export function deadline(ms: number, callback: () => void, options?: { background?: boolean }): () => void {
  const due = performance.now() + ms;
  let cancel = after(ms, () => {
    const late = performance.now() - due;
    if (late < ON_TIME) callback();
    else cancel = after(Math.min(late, ms), callback, options);
  }, options);
  return () => cancel();
}

/** A promise with its settling functions. */
export interface Deferred<T> {
  promise: Promise<T>;
  resolve(value: T | PromiseLike<T>): void;
  reject(reason: unknown): void;
}

/** `Promise.withResolvers`, which Node 20 lacks. */
export function deferred<T = void>(): Deferred<T> {
  const result = {} as Deferred<T>;
  result.promise = new Promise<T>((resolve, reject) => {
    result.resolve = resolve;
    result.reject = reject;
  });
  return result;
}

/** Gives a promise's value, or nothing if it misses a {@link deadline} of `ms`. */
export async function within<T>(ms: number, promise: Promise<T>): Promise<T | void> {
  const timeUp = deferred();
  const cancel = deadline(ms, timeUp.resolve);
  return await Promise.race([promise, timeUp.promise]).finally(cancel);
}

export function pause(ms: number): Promise<void> {
  return new Promise((resolve) => after(ms, resolve));
}
