/** Tells the user why a download is not starting, where the browser would show nothing. */
import { RELAY_HEADER } from "../../http/relay.ts";
import { isTransient } from "../../http/retrying-client.ts";
import { backOff } from "../../lib/retry.ts";
import { pause, within } from "../../lib/timers.ts";
import { TURN, type TurnState } from "../queries.ts";

/** Milliseconds for which asking about the turn may delay a download. */
const ANSWER_WITHIN = 1000;
/** Milliseconds between tries: they double from the first to the last. */
const FIRST_RETRY_MS = 500;
const MAX_RETRY_MS = 4000;

const UNREACHABLE = "Cannot reach the sender. The link may have been used. Trying again…";

const OBSTACLES: Partial<Record<TurnState, string>> = {
  busy: "Another download is running. Yours is waiting, and starts after it unless that one uses the link up.",
  spent: "This link has been used.",
};

export function linkWith(query: string): URL {
  // A relative URL would inherit a password from the page's URL, and fetch refuses URLs that have one.
  return new URL(location.origin + location.pathname + query);
}

/** Throws for the reply of a relay or proxy that cannot reach the link. */
export function checkReached<Reply extends Pick<Response, "status" | "headers">>(reply: Reply): Reply {
  if (isTransient(reply.status, reply.headers.get(RELAY_HEADER))) throw new Error(UNREACHABLE);
  return reply;
}

/** Does work until it succeeds or `signal` is aborted, and says in `status` why that takes a while. */
export async function keepTrying<T>(status: HTMLElement, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
  for (let waits = 0;; waits++) {
    try {
      return await work();
    } catch (error) {
      if (signal?.aborted) throw error;
      // A screen reader reads out every assignment, also of the same text.
      if (status.textContent !== UNREACHABLE) status.textContent = UNREACHABLE;
    }
    await pause(backOff(waits, FIRST_RETRY_MS, MAX_RETRY_MS));
  }
}

/**
 * What stands in the way of a download, as a sentence; nothing if it can start. One file of a list is a `part`. Rejects
 * while the link cannot be reached.
 */
export async function obstacle(extent: "whole" | "part"): Promise<string | undefined> {
  const late = new AbortController();
  const asking = fetch(linkWith(`?${TURN}=${extent}`).href, { method: "HEAD", signal: late.signal });
  const answer = await within(ANSWER_WITHIN, asking.then(checkReached));
  if (!answer) return void late.abort();
  if (answer.headers.get(RELAY_HEADER) === "spent") return OBSTACLES.spent;
  return OBSTACLES[answer.headers.get(TURN) as TurnState];
}
