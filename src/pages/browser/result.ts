/** What the server answered an upload with, such as a program's output or a new link. */
import { printable } from "../../lib/file-name.ts";
import { formatSize } from "../../lib/format.ts";
import { backOff } from "../../lib/retry.ts";
import { pause } from "../../lib/timers.ts";
import { byId, copyButton, element } from "./dom.ts";
import type { PageItem } from "./item.ts";
import { isWorthRetrying, openRequest } from "./request.ts";

/** A larger result is left to the browser's downloads, which do not hold it in memory. */
const MAX_FETCHED_BYTES = 32 * 1024 * 1024;
const MAX_SHOWN_BYTES = 4096;
/** Enough for a minute, in which a relay can restart. */
const MAX_ATTEMPTS = 30;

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

  const xhr = await fetchResult(item.url!);
  if (xhr === "too-large") {
    show(heading, element("small", {}, "It is large, so its download has started."), download);
    download.click();
    return;
  }
  if (xhr === "failed") {
    const warning = element("p", { className: "warn" }, "The file arrived, but its result could not be fetched.");
    return show(heading, warning, download);
  }

  const blob: Blob = xhr.response;
  const text = blob.size <= MAX_SHOWN_BYTES ? (await blob.text()).trimEnd() : "";
  const url = text.match(FIRST_URL)?.[0];
  if (url && blob.type.startsWith("text/uri-list")) {
    const anchor = element("a", { href: url, rel: "noreferrer" }, printable(url));
    return show(element("h2", {}, `Link to ${label}`), copyable(anchor));
  }

  download.download = fileNameOf(xhr);
  // Under its own type, HTML that was opened in a tab would run as this origin.
  download.href = URL.createObjectURL(blob.slice(0, blob.size, "application/octet-stream"));
  download.append(` (${formatSize(blob.size)})`);
  if (isPlainText(text, blob.type)) show(heading, copyable(element("code", {}, text)), download);
  else show(heading, download);
}

async function fetchResult(url: string): Promise<XMLHttpRequest | "too-large" | "failed"> {
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const { xhr, ended } = openRequest("GET", url);
    let tooLarge = false;
    xhr.responseType = "blob";
    xhr.onprogress = ({ loaded, total }) => {
      tooLarge = Math.max(loaded, total) > MAX_FETCHED_BYTES;
      if (tooLarge) xhr.abort();
    };
    xhr.send();
    await ended;
    if (tooLarge) return "too-large";
    if (xhr.status === 200) return xhr;
    if (!isWorthRetrying(xhr)) break;
    await pause(backOff(attempt, 500, 4000));
  }
  return "failed";
}

function fileNameOf(xhr: XMLHttpRequest): string {
  const disposition = xhr.getResponseHeader("Content-Disposition") || "";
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
