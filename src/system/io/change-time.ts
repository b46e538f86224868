/**
 * A file that is rewritten and given its old time shows that only in the time of its last status change. Deno and some
 * file systems tell that in whole seconds, so two such changes within one second look like one. What is read after that
 * second belongs to the last of them.
 */

const SECOND = 1000;
/** The clock that stamps files runs behind the system's by up to a tick. */
const TICK = 20;

/** The time until which a file could be rewritten like that unseen. It is past, unless the file has just been dated. */
export function blindUntil({ mtimeMs, ctimeMs }: { mtimeMs: number; ctimeMs: number }): number {
  if (ctimeMs % SECOND !== 0 || Math.floor(mtimeMs / SECOND) * SECOND === ctimeMs) return 0;
  // A time in the future is from another machine's clock, and says nothing of when that second ends.
  return ctimeMs > Date.now() ? 0 : ctimeMs + SECOND + TICK;
}
