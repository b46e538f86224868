/** Routes and helpers that plain and encrypted download links share. */
import type { PageClient } from "../gate/page-claim.ts";
import { usesOf } from "../gate/uses.ts";
import { withoutStrayEnd } from "../lib/stray-text.ts";
import { within } from "../lib/timers.ts";
import type { PageLink } from "../pages/layout.ts";
import { TURN, type TurnState } from "../pages/queries.ts";
import { type Exchange, PRIVATE } from "../transfer/exchange.ts";
import { claimOf } from "../transfer/page-attempt.ts";
import type { Source } from "../transfer/source.ts";
import type { Middleware } from "./context.ts";
import type { LinkApp } from "./link-app.ts";
import { askFirst } from "./middleware/ask-first.ts";
import { allowMethods, only } from "./middleware/request-line.ts";
import type { Visitor } from "./visitor.ts";

/** Milliseconds to wait for a turn before the gate is reported as busy. */
const FREE_WITHIN = 300;
/** Milliseconds for which a page waits to learn its source's size. */
const SIZE_WITHIN = 1000;

/** Tells a page whether its download would have to wait. A browser shows nothing of a request that is waiting. */
const turnQuery: Middleware = ({ env: exchange }, next) => {
  if (exchange.request.method !== "HEAD" || !exchange.url.searchParams.has(TURN)) return next();
  return turnState(exchange).then((state) => new Response(null, { headers: { ...PRIVATE, [TURN]: state } }));
};

interface DownloadGuards {
  isForTheFile(exchange: Exchange): boolean;
  getsLandingPage(visitor: Visitor, exchange: Exchange): boolean;
  landingPage(exchange: Exchange): Promise<Response>;
  /** A source's own routes. */
  routes?: Middleware;
}

/** Answers every request but those that want the download itself. */
export function addDownloadGuards(app: LinkApp, guards: DownloadGuards): void {
  const { isForTheFile, getsLandingPage, landingPage, routes } = guards;
  app.use(turnQuery);
  if (routes) app.use(routes);
  app.use(only(isForTheFile), allowMethods("GET", "HEAD"), askFirst(getsLandingPage, landingPage));
}

/** Whether a decoded path below the link is that of a download of this name. */
export function isPathOf(name: string, path: string): boolean {
  return path === "" || (path.startsWith(name) && withoutStrayEnd(path.slice(name.length)) === "");
}

/** What a page says of its link: how often it works, and what the curl command needs. */
export function linkOf({ request, url, path, options, gate }: Exchange): PageLink {
  return {
    uses: usesOf(gate),
    link: options.publicUrl ?? new URL(path === "" ? url.pathname : ".", url).href,
    needsPassword: request.headers.has("authorization"),
  };
}

/** A source's size as it is now. Nothing if that takes long to find out, or fails, which the download will report. */
export async function currentSize(source: Source): Promise<number | undefined> {
  if (!source.refresh) return source.size;
  return (await within(SIZE_WITHIN, source.refresh().catch(() => {})))?.size;
}

/** Probes the gate by taking a turn and leaving it at once, which every gate supports. */
async function turnState(exchange: Exchange): Promise<TurnState> {
  const { gate, client, url } = exchange;
  if (await gate.spent(client)) return "spent";
  // A strict turn would spend the link.
  if (gate.strict) return "free";
  const giveUp = new AbortController();
  const range = url.searchParams.get(TURN) === "part" ? "part" : undefined;
  const page = claimOf(exchange)?.page;
  const claim = page ? { page, asks: true } : undefined;
  const asker: PageClient = { address: client.address, signal: giveUp.signal, range, claim };
  const tried = gate.enter(asker).then((turn) => turn.leave());
  const isFree = await within(FREE_WITHIN, tried.then(() => true, () => false));
  giveUp.abort();
  return isFree ? "free" : "busy";
}
