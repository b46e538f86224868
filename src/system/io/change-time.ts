/**
 * If a file is rewritten and its mtime restored, only its ctime shows the change. Deno and some file systems report
 * ctime in whole seconds, so two such changes within one second look like one. A read after that second gets the
 * content of the last change.
 */

const SECOND = 1000;
/** The clock that stamps files runs behind the system's by up to a tick. */
const TICK = 20;

/** Until when such a rewrite would go unnoticed. That is in the past, unless the file's mtime has just been set. */
export function blindUntil({ mtimeMs, ctimeMs }: { mtimeMs: number; ctimeMs: number }): number {
  if (ctimeMs % SECOND !== 0 || Math.floor(mtimeMs / SECOND) * SECOND === ctimeMs) return 0;
  // A time in the future is from another machine's clock, and says nothing of when that second ends.
  return ctimeMs > Date.now() ? 0 : ctimeMs + SECOND + TICK;
}
