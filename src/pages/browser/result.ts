/** What the server answered an upload with, such as a program's output or a new link. */
import { isOk } from "../../http/client.ts";
import { RetryingClient } from "../../http/retrying-client.ts";
import { printable } from "../../lib/file-name.ts";
import { formatSize } from "../../lib/format.ts";
import { drain, limit, tap } from "../../lib/stages.ts";
import { byId, copyButton, element } from "./dom.ts";
import { watchedFetch } from "./fetch-client.ts";
import type { PageItem } from "./item.ts";

/** A larger result is left to the browser's downloads, which do not hold it in memory. */
const MAX_FETCHED_BYTES = 32 * 1024 * 1024;
const MAX_SHOWN_BYTES = 4096;
/** Milliseconds of retries, in which a relay can restart. */
const PATIENCE = 90_000;

/** A program's output has no type, and is mostly a line of text. */
const MAYBE_TEXT_TYPES = ["text/plain", "application/octet"];
/** A control character, or the mark that stands for bytes that were not UTF-8. */
const NOT_TEXT = /[^\t\n\r -\ufffc]/;
const FIRST_URL = /^https?:\/\/\S+/im;

/** Offers an item's result. It is fetched at once, since a one-time server does not wait. */
export async function showResult(item: PageItem): Promise<void> {
  const label = printable(item.path) || "your text";
  const heading = element("h2", {}, `Result for ${label}`);
  const download = element("a", { className: "button main", href: item.url, download: "" }, "Download");

  const result = await fetchResult(new URL(item.url!)).catch((error) => error instanceof RangeError && "too-large");
  if (result === "too-large") {
    show(heading, element("small", {}, "It is large, so its download has started."), download);
    download.click();
    return;
  }
  if (!result) {
    const warning = element("p", { className: "warn" }, "The file arrived, but its result could not be fetched.");
    return show(heading, warning, download);
  }

  const { blob, headers } = result;
  const text = blob.size <= MAX_SHOWN_BYTES ? (await blob.text()).trimEnd() : "";
  const url = text.match(FIRST_URL)?.[0];
  if (url && blob.type.startsWith("text/uri-list")) {
    const anchor = element("a", { href: url, rel: "noreferrer" }, printable(url));
    return show(element("h2", {}, `Link to ${label}`), copyable(anchor));
  }

  download.download = fileNameOf(headers);
  // Under its own type, HTML that was opened in a tab would run as this origin.
  download.href = URL.createObjectURL(blob.slice(0, blob.size, "application/octet-stream"));
  download.append(` (${formatSize(blob.size)})`);
  if (isPlainText(text, blob.type)) show(heading, copyable(element("code", {}, text)), download);
  else show(heading, download);
}

/** Gives nothing if it is refused, and throws a RangeError if it is too large. */
function fetchResult(url: URL): Promise<{ blob: Blob; headers: Headers } | undefined> {
  const http = new RetryingClient(watchedFetch, { patience: PATIENCE, delays: [500, 4000], hasAnswered: true });
  return http.retry(async () => {
    const reply = await http.request({ url });
    const { headers, body } = reply;
    const parts: BlobPart[] = [];
    try {
      // A redirect leads to a login, and not to a result.
      if (!isOk(reply) || reply.url !== url) return undefined;
      checkSize(Number(headers.get("content-length")));
      await drain(tap(limit(body, checkSize), (chunk) => parts.push(chunk as BlobPart)));
      return { blob: new Blob(parts, { type: headers.get("content-type") ?? "" }), headers };
    } finally {
      body.cancel(undefined);
    }
  });
}

function checkSize(size: number): void {
  if (size > MAX_FETCHED_BYTES) throw new RangeError();
}

function fileNameOf(headers: Headers): string {
  const disposition = headers.get("content-disposition") ?? "";
  const encoded = disposition.match(/filename\*=UTF-8''([^;]+)/);
  if (encoded) return decodeURIComponent(encoded[1]!);
  const plain = disposition.match(/filename="(.+?)"/);
  return plain ? plain[1]! : "result.txt";
}

function isPlainText(text: string, type: string): boolean {
  if (text === "" || NOT_TEXT.test(text)) return false;
  return MAYBE_TEXT_TYPES.some((prefix) => type.startsWith(prefix));
}

function copyable(content: HTMLElement): HTMLElement {
  return element("div", { className: "box" }, content, copyButton(content));
}

function show(...parts: HTMLElement[]): void {
  const results = byId("results");
  results.append(element("div", { className: "stack tight" }, ...parts));
  results.hidden = false;
}
