/** Prints the server's result for a stored upload. */
import { collect, pipe, prepend } from "../../lib/stages.ts";
import { deferred } from "../../lib/timers.ts";
import { type Confirmation, withResult } from "../../uploader/replies.ts";
import type { PutContext } from "./payload.ts";

/** Bytes of a result fetched while earlier results are still printing, since the server keeps it only for a while. */
const READ_AHEAD = 64 * 1024;

/** An upload's place in the order in which results are printed. */
export interface PrintTurn {
  /** Resolves once the uploads before it are over. */
  earlier: Promise<unknown>;
  end(): void;
}

/** Makes the function that gives out the places, from the first on. */
export function printTurns(): () => PrintTurn {
  let allBefore: Promise<unknown> = Promise.resolve();
  return () => {
    const earlier = allBefore;
    const ended = deferred();
    allBefore = earlier.then(() => ended.promise);
    return { earlier, end: ended.resolve };
  };
}

/**
 * Prints a pipedrop's result, such as a program's output or a new link. For another server it prints the body of the
 * last reply, or else the upload's address. `earlier` resolves once the results before this one are printed.
 */
export async function printResult(context: PutContext, stored: Confirmation, earlier: Promise<unknown>): Promise<void> {
  if (stored.hasResult) return await printFetched(context, stored.url, earlier);
  if (stored.name !== undefined) return;
  await earlier;
  const { origin, pathname, search } = stored.url;
  await context.print(
    stored.body.length > 0 ? stored.body : new TextEncoder().encode(`${origin}${pathname}${search}\n`),
  );
}

/** A result that breaks off is fetched again, and printed from where it was. */
export function printFetched(context: PutContext, url: URL, earlier: Promise<unknown>): Promise<void> {
  let printed = 0;
  return withResult(context.http, url, async ({ body }) => {
    const start = await collect(body, READ_AHEAD);
    await earlier;
    let position = 0;
    await pipe(prepend(start, body), {
      async write(chunk) {
        const fresh = chunk.subarray(printed - position);
        position += chunk.length;
        if (fresh.length === 0) return;
        printed = position;
        context.http.progress();
        await context.print(fresh);
      },
    });
  });
}
