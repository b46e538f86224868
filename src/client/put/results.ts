/** What a server has to say of an upload that it has stored. */
import type { BundleExceptions } from "../../http/bundle.ts";
import { type HttpReply, isOk } from "../../http/client.ts";
import { refusalOf } from "../../http/refusal.ts";
import { collect, pipe, prepend } from "../../lib/stages.ts";
import { badReply } from "./errors.ts";
import type { PutContext } from "./payload.ts";
import type { Stored } from "./tus-upload.ts";

/** So much of a result is fetched before its turn to be printed, since the server keeps it only for a while. */
const READ_AHEAD = 64 * 1024;
const MAX_EXCEPTIONS_SIZE = 4 * 1024 * 1024;

/**
 * Prints a pipedrop's result, such as a program's output or a new link, once `turn` has come. For another server that
 * is the body of its last reply, or else the upload's address.
 */
export async function printResult(context: PutContext, stored: Stored, turn: Promise<unknown>): Promise<void> {
  if (stored.hasResult) return await printFetched(context, stored.url, turn);
  if (stored.name !== undefined) return;
  await turn;
  const { origin, pathname, search } = stored.url;
  await context.print(
    stored.body.length > 0 ? stored.body : new TextEncoder().encode(`${origin}${pathname}${search}\n`),
  );
}

/** The files of a bundle that were not stored under their own names. */
export async function exceptionsOf(context: PutContext, stored: Omit<Stored, "body">): Promise<BundleExceptions> {
  if (!stored.hasResult) return {};
  const bytes = await withResult(context, stored.url, ({ body }) => collect(body, MAX_EXCEPTIONS_SIZE));
  try {
    return { ...JSON.parse(new TextDecoder().decode(bytes)) };
  } catch {
    throw badReply("it does not say which files of a bundle were stored");
  }
}

/** A result that breaks off is fetched again, and printed from where it was. */
function printFetched(context: PutContext, url: URL, turn: Promise<unknown>): Promise<void> {
  let printed = 0;
  return withResult(context, url, async ({ body }) => {
    const start = await collect(body, READ_AHEAD);
    await turn;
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

function withResult<T>({ http }: PutContext, url: URL, use: (reply: HttpReply) => Promise<T>): Promise<T> {
  return http.retry(async () => {
    const reply = await http.request({ url });
    if (!isOk(reply)) throw await refusalOf(reply);
    try {
      return await use(reply);
    } finally {
      await reply.body.cancel(undefined);
    }
  });
}
