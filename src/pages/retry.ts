/** The address at which a problem page tries again by itself. A link never answers it with a transfer. */
import { PROCEED } from "./proceed.ts";

/** The query parameter of that address. Its value is the time of the first refusal, in seconds. */
export const RETRY = "pipedrop-retry";

/** Seconds after which that time is taken to be an earlier outage's. A hidden tab's timers may be a minute late. */
const STALE_AFTER = 120;

export interface Retry {
  /** The query of that address. */
  search: string;
  /** Seconds since the first refusal. */
  age: number;
}

/** Whether a page asked for this URL, and not a person. */
export function isRetry({ searchParams }: URL): boolean {
  return searchParams.has(RETRY) && !searchParams.has(PROCEED);
}

/** Where a refused request is tried again. It keeps the visitor's own query as it is, and drops our buttons'. */
export function retryOf(url: URL): Retry {
  const now = Math.floor(Date.now() / 1000);
  const age = now - Number(url.searchParams.get(RETRY));
  if (isRetry(url) && Math.abs(age) < STALE_AFTER) return { search: url.search, age };
  const own = url.search.slice(1).split("&").filter((pair) => pair && !pair.startsWith("pipedrop-"));
  return { search: `?${[...own, `${RETRY}=${now}`].join("&")}`, age: 0 };
}
