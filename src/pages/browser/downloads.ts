/** Hands downloads to the browser once the link is ready for them, and keeps what the link says of them. */
import type { Fate } from "../../http/page-query.ts";
import { PROBE_HEADER } from "../../http/probe.ts";
import { after, deferred, pause, within } from "../../lib/timers.ts";
import { PROCEED } from "../proceed.ts";
import type { Facts } from "./download-states.ts";
import { PAGE_QUERY } from "./page-id.ts";
import { askLink, keepTrying, linkWith } from "./reach.ts";
import { DOUBLE_TAP } from "./states.ts";

/** Something that the page offers. */
interface Offer extends Pick<Facts, "step"> {
  /** Its attempts, by the time at which each began. */
  fates: Record<string, Facts["fate"]>;
  tapped?: number;
}

/** Milliseconds that a download may wait for its watch, and between questions to a busy link. */
const MOMENT = 1000;
/** Milliseconds after which a watch that says nothing has lost its connection. */
const SILENCE = 10_000;

const offers: Record<string, Offer> = {};
const offerOf = (key: string) => offers[key] ??= { fates: {} };
let link: Facts["link"] = "open";
/** Present while the page watches. It resolves when the link has begun to tell, or will not. */
let watching: Promise<void> | undefined;
let watchRequest: AbortController | undefined;

export const listeners: (() => void)[] = [];

function update(state = link): void {
  link = state;
  for (const listener of listeners) listener();
}

export function factsOf(key: string): Facts {
  const { step, fates } = offerOf(key);
  const [fate, earlier] = Object.keys(fates).sort().reverse().map((time) => fates[time]);
  return { link, isWatched: !!watching, step, fate, earlier };
}

const hasAny = (isWanted: (fate: Facts["fate"]) => boolean) =>
  Object.keys(offers).some((key) => isWanted(factsOf(key).fate));

/** Asks until the link answers, and says whether it is free. Nothing if it is spent or gone. */
async function isFree(extent?: string): Promise<boolean | void> {
  const ask = () => askLink(extent, PAGE_QUERY);
  // The browser may pick a connection that has gone silent. A second question gets another.
  const askTwice = async (first = ask()) => await within(MOMENT, first) ?? Promise.race([first, ask()]);
  const { turn } = await keepTrying(() => askTwice(), update).catch(() => ({ turn: "gone" as const }));
  if (turn === "spent" || turn === "gone") return update(turn);
  update("open");
  return turn === "free";
}

/** Acts on a tap. `handOver` has the browser fetch, with this added to the query. One file of a list is a `part`. */
export async function start(key: string, extent: "whole" | "part", handOver: (query: string) => void): Promise<void> {
  const offer = offerOf(key);
  if ((offer.step && offer.step !== "missed") || Date.now() - offer.tapped! < DOUBLE_TAP) return;
  offer.tapped = Date.now();
  // A listed file shares the turn of the page's running downloads. Those may hold every connection, so it does not ask.
  let isReady = extent === "part" && link === "open" && watching && hasAny((fate) => fate === "moving");
  // The watch's connection may have gone the way of the earlier attempt's.
  if (factsOf(key).fate) watchRequest?.abort();
  offer.step = "asking";
  if (link !== "spent") update("open");
  while (!isReady && link !== "spent") {
    // The watch opens first. The download can then reuse the connection on which the link has just answered.
    watch();
    const answer = await isFree(extent);
    if (answer === undefined) break;
    await within(MOMENT, watch());
    // At a busy link the main download may queue, provided that a watch will tell when it starts. A listed file waits
    // here instead, since the browser would save a refusal under the file's name.
    isReady = answer || (extent === "whole" && !!watching);
    if (isReady) break;
    offer.step = "holding";
    update();
    await pause(MOMENT);
  }
  const time = Date.now();
  offer.step = isReady ? undefined : "missed";
  if (isReady) offer.fates[time] = "handed";
  update();
  if (isReady) handOver(`${PROCEED}=1${PAGE_QUERY}.${key}-${time}`);
}

/** Has the link tell what becomes of the page's downloads, for as long as any is under way. */
export function watch(): Promise<void> {
  if (watching) return watching;
  const begun = deferred();
  keepListening(begun.resolve).then(() => {
    watching = undefined;
    begun.resolve();
    update();
  });
  return watching = begun.promise;
}

/** Whether there is a download whose end the page has not been told. */
export const isUnsettled = (): boolean => hasAny((fate) => !!fate && fate !== "whole" && fate !== "sent");

async function keepListening(onBegin: () => void): Promise<void> {
  for (let misses = 0; misses < 2;) {
    const request = watchRequest = new AbortController();
    misses++;
    const isOver = await listen(request.signal, () => {
      misses = 0;
      onBegin();
    }).catch(() => false);
    request.abort();
    if (isOver || !isUnsettled()) return;
    // Some browsers end a page's requests when a download begins, so one that had worked is repeated at once.
    if (misses === 1 && await isFree() === undefined) return;
  }
}

/** Every request is `waiting` at first, so that counts only once it has lasted. */
function note({ fates }: Offer, time: string, fate: Fate): void {
  if (fate !== "waiting" || fates[time] === fate) return void (fates[time] = fate);
  fates[time] = "handed";
  after(MOMENT, () => {
    if (fates[time] === "handed") fates[time] = fate;
    update();
  });
}

/** Takes in one watch, and says whether the link ended it. */
async function listen(signal: AbortSignal, onNews: () => void): Promise<boolean> {
  // While a navigation waits for its reply, as a download's does, WebKit makes no request that lacks `keepalive`.
  const init = { headers: { [PROBE_HEADER]: "page" }, keepalive: true, redirect: "error", signal } as const;
  const reply = await within(SILENCE, fetch(linkWith(`?${PAGE_QUERY}`).href, init));
  if (reply?.status !== 200) return reply?.status === 204;
  const reader = reply.body!.getReader();
  for (let rest = "";;) {
    const chunk = (await within(SILENCE, reader.read()))?.value;
    if (!chunk) return false;
    const lines = (rest + new TextDecoder().decode(chunk)).split("\n");
    rest = lines.pop()!;
    onNews();
    for (const line of lines) {
      const [word, key, time] = line.split(/[ -]/);
      if (!word) continue;
      if (word === "spent" || word === "stopped") link = word;
      if (!time) return true;
      const offer = offerOf(key!);
      note(offer, time, word as Fate);
      // News of a download matters more than a later tap that came to nothing.
      if (offer.step === "missed") offer.step = undefined;
    }
    // A strict link is spent while its download still runs.
    update(link === "spent" ? link : "open");
  }
}
