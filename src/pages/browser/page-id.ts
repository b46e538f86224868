/** The id by which the link knows this tab, so that a new download takes over from its old one. */
import { PAGE } from "../../http/page-query.ts";
import { randomHex } from "../../lib/hex.ts";

/** Marks the id of a page that is open. A duplicated tab has a copy of the storage, and must not use that id. */
const OPEN = "+";

function load(): string | undefined {
  try {
    return sessionStorage[PAGE] ?? history.state?.[PAGE];
  } catch {
    return history.state?.[PAGE];
  }
}

function save(value: string): void {
  try {
    sessionStorage[PAGE] = value;
  } catch {
    history.replaceState({ ...history.state, [PAGE]: value }, "");
  }
}

const saved = load();
// A page that crashed, or that the browser discarded, has left its mark behind.
const wasReloaded = performance.navigation.type === 1 || (document as { wasDiscarded?: boolean }).wasDiscarded;

/** Whether the tab has had a page before this one. */
export const isReturning: boolean = saved !== undefined && (!saved.endsWith(OPEN) || wasReloaded === true);
export const PAGE_ID: string = isReturning ? saved!.replace(OPEN, "") : randomHex(16);

/** To be appended to a query. */
export const PAGE_QUERY: string = `&${PAGE}=${PAGE_ID}`;

save(PAGE_ID + OPEN);
addEventListener("pageshow", () => save(PAGE_ID + OPEN));
addEventListener("pagehide", () => save(PAGE_ID));
