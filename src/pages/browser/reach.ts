/** Finds out whether the link answers, and if not, why. */
import { RELAY_HEADER } from "../../http/relay.ts";
import { isTransient } from "../../http/retrying-client.ts";
import { backOff } from "../../lib/retry.ts";
import { deadline, deferred, within } from "../../lib/timers.ts";
import { TURN, type TurnState } from "../queries.ts";
import { type Absence, GONE, GONE_AFTER } from "./states.ts";

/** Milliseconds that the link has to answer a question. */
export const ANSWER_WITHIN = 10_000;
/** Milliseconds between tries: they double from the first to the last. */
const FIRST_RETRY_MS = 500;
const MAX_RETRY_MS = 4000;

/** Makes a GET that spends nothing, for an application that passes no HEAD on to the link. */
export const AS_PREFETCH = { purpose: "prefetch" };

export class LinkAbsent extends Error {
  readonly absence: Absence;

  constructor(absence: Absence = navigator.onLine ? "unreachable" : "offline") {
    super(absence);
    this.absence = absence;
  }
}

/** The link has been unreachable for {@link GONE_AFTER}. */
export class LinkGone extends Error {}

export function linkWith(query: string): URL {
  // A relative URL would inherit a password from the page's URL, and fetch refuses URLs that have one.
  return new URL(location.origin + location.pathname + query);
}

/** Throws for the reply of a relay or proxy that cannot reach the link. */
export function checkReached<Reply extends Pick<Response, "status" | "headers">>(reply: Reply): Reply {
  if (isTransient(reply.status, reply.headers.get(RELAY_HEADER))) throw new LinkAbsent();
  return reply;
}

/**
 * Asks the link with a HEAD, which spends nothing. One file of a list is a `part`, and `more` is added to the query.
 *
 * @throws {LinkAbsent} unless the link itself answers, or a relay that knows it to be spent.
 */
export async function askLink(extent = "whole", more = ""): Promise<{ turn: TurnState; headers: Headers }> {
  const late = new AbortController();
  const url = linkWith(`?${TURN}=${extent}${more}`).href;
  const ask = (init: RequestInit) =>
    fetch(url, { ...init, cache: "no-store", redirect: "manual", signal: late.signal });
  const isRefused = ({ status, headers }: Response) => status === 404 && !headers.has(RELAY_HEADER);
  const asking = ask({ method: "HEAD" }).then((reply) => isRefused(reply) ? ask({ headers: AS_PREFETCH }) : reply)
    .catch(() => {});
  const reply = await within(ANSWER_WITHIN, asking);
  if (!reply) late.abort();
  if (reply?.type === "opaqueredirect" || reply?.status === 401) throw new LinkAbsent("login");
  // A 404 is from another command, which has the port by now.
  if (!reply || reply.status === 404) throw new LinkAbsent();
  const { status, headers } = checkReached(reply);
  return { turn: status === 410 ? "spent" : headers.get(TURN) as TurnState | null ?? "free", headers };
}

/**
 * Makes a function that is told of each absence, and of nothing when the link has answered. It calls `onGone` once the
 * link has been unreachable for {@link GONE_AFTER}. Time that is spent offline or at a login proves nothing.
 */
export function watchAbsence(onGone: () => void): (absence?: Absence) => void {
  let cancel: (() => void) | undefined;
  return (absence) => {
    if (absence === "unreachable") return void (cancel ??= deadline(GONE_AFTER, onGone));
    cancel?.();
    cancel = undefined;
  };
}

/**
 * Does work until it succeeds, and tells `onAbsence` of each failure. The work gets a signal that is aborted if the
 * tries end first.
 *
 * @throws {LinkGone} or the reason of `signal`.
 */
export async function keepTrying<T>(
  work: (signal: AbortSignal) => Promise<T>,
  onAbsence: (absence: Absence) => void,
  signal?: AbortSignal,
): Promise<T> {
  const tries = new AbortController();
  const ended = deferred<never>();
  const note = watchAbsence(() => end(new LinkGone(GONE)));
  const onAbort = () => end(signal!.reason);
  let wake = () => {};
  const onOnline = () => wake();
  function end(reason: unknown): void {
    ended.reject(reason);
    tries.abort();
  }

  async function loop(): Promise<T> {
    for (let waits = 0; !tries.signal.aborted; waits++) {
      try {
        return await work(tries.signal);
      } catch (error) {
        if (tries.signal.aborted) break;
        const { absence } = error instanceof LinkAbsent ? error : new LinkAbsent();
        note(absence);
        onAbsence(absence);
      }
      await within(backOff(waits, FIRST_RETRY_MS, MAX_RETRY_MS), new Promise<void>((resolve) => wake = resolve));
    }
    return ended.promise;
  }

  if (signal?.aborted) throw signal.reason;
  signal?.addEventListener("abort", onAbort);
  addEventListener("online", onOnline);
  try {
    return await Promise.race([loop(), ended.promise]);
  } finally {
    note();
    signal?.removeEventListener("abort", onAbort);
    removeEventListener("online", onOnline);
  }
}
