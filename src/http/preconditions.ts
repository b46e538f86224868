/** Conditional requests, by RFC 9110, section 13. */
import { type Action, ActionError } from "../lib/transfer-error.ts";

/** What is known of a file as it is now. */
export interface Validators {
  /** A strong entity tag, with its quotes. */
  etag?: string;
  modified?: Date;
}

const CONDITIONS = ["if-match", "if-none-match", "if-modified-since", "if-unmodified-since"];
const ENTITY_TAG = /(W\/)?"[^"]*"/g;
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
/** IMF-fixdate and RFC 850, then C's asctime. `Date.parse` would accept "1", and read asctime as local time. */
const DATE_FORMS = [
  /^\w+, (?<day>\d\d?)[ -](?<month>\w{3})[ -](?<year>\d{4}|\d\d) (?<time>\d\d:\d\d:\d\d) (GMT|UTC)$/,
  /^\w{3} (?<month>\w{3}) +(?<day>\d\d?) (?<time>\d\d:\d\d:\d\d) (?<year>\d{4})$/,
];

/** Whether a request has any precondition but If-Range. */
export function isConditional(headers: Headers): boolean {
  return CONDITIONS.some((name) => headers.has(name));
}

/**
 * Applies the conditions of a request that would change a file. `current` is absent where there is no such file.
 *
 * @throws {TransferError} 412 where one does not hold.
 */
export function checkPreconditions(headers: Headers, current: Validators | undefined, action: Action): void {
  checkUnchanged(headers, current, action);
  const noneMatch = headers.get("if-none-match");
  if (noneMatch !== null && lists(noneMatch, current, { weak: true })) {
    throw new ActionError(412, "exists", action, "it exists, and If-None-Match rules that out");
  }
}

/**
 * Applies the conditions of a GET or HEAD. True where the client has the file already, which is a 304.
 *
 * @throws {TransferError} 412 where it asks for another version.
 */
export function isNotModified(headers: Headers, current: Validators, action: Action): boolean {
  checkUnchanged(headers, current, action);
  const noneMatch = headers.get("if-none-match");
  if (noneMatch !== null) return lists(noneMatch, current, { weak: true });
  return modifiedAfter(headers.get("if-modified-since"), current) === false;
}

/** Whether an If-Range header still describes the file. */
export function matchesIfRange(header: string, { etag, modified }: Validators): boolean {
  if (/^(W\/)?"/.test(header)) return header === etag;
  return modified !== undefined && parseDate(header) === seconds(modified);
}

/** Applies If-Match and If-Unmodified-Since, with which some browsers guard a resumed download. */
export function checkUnchanged(headers: Headers, current: Validators | undefined, action: Action): void {
  const match = headers.get("if-match");
  const changed = match === null
    ? modifiedAfter(headers.get("if-unmodified-since"), current)
    : !lists(match, current, { weak: false });
  if (!changed) return;
  const reason = current ? "the file has changed" : "there is no such file, and If-Match needs one";
  throw new ActionError(412, "changed", action, reason);
}

/** Whether `*` or a list of entity tags names the file. */
function lists(header: string, current: Validators | undefined, { weak }: { weak: boolean }): boolean {
  if (!current) return false;
  if (header.trim() === "*") return true;
  const tags = header.match(ENTITY_TAG) ?? [];
  return tags.some((tag) => (weak ? tag.replace(/^W\//, "") : tag) === current.etag);
}

/** Nothing if the header must be ignored: it is not a date, or the file has no modification time. */
function modifiedAfter(header: string | null, current: Validators | undefined): boolean | undefined {
  const date = parseDate(header ?? "");
  if (date === undefined || !current?.modified) return undefined;
  return seconds(current.modified) > date;
}

function seconds(date: Date): number {
  return Math.floor(date.getTime() / 1000);
}

/** An HTTP date in epoch seconds. */
function parseDate(text: string): number | undefined {
  const parts = DATE_FORMS.map((form) => text.match(form)?.groups).find(Boolean);
  const month = MONTHS.indexOf(parts?.month ?? "");
  if (!parts || month < 0) return undefined;
  let year = Number(parts.year);
  if (year < 100) year += year + 2000 > new Date().getUTCFullYear() + 50 ? 1900 : 2000;
  const [hour, minute, second] = parts.time!.split(":").map(Number);
  return Date.UTC(year, month, Number(parts.day), hour, minute, second) / 1000;
}
