/** The elements that the pages' scripts share. */
import { decodePath } from "../../http/header-value.ts";
import { withoutStrayEnd } from "../../lib/stray-text.ts";
import { shellWord } from "../curl-line.ts";

const COPIED_LABEL_MS = 2000;

/** An element that the page is known to have. */
export function byId<T extends HTMLElement = HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

/** Makes an element. A child that is a string becomes text, never markup. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  properties: Partial<HTMLElementTagNameMap[Tag]>,
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** A button that copies an element's text. */
export function copyButton(source: HTMLElement): HTMLElement {
  const button = element("button", { type: "button", ariaLive: "polite" }, "Copy");
  button.onclick = async () => {
    const copied = await copyText(source);
    button.textContent = copied ? "Copied" : "Selected";
    setTimeout(() => {
      button.textContent = "Copy";
    }, COPIED_LABEL_MS);
  };
  return button;
}

async function copyText(source: HTMLElement): Promise<boolean> {
  const text = source.textContent!;
  getSelection()!.selectAllChildren(source);
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    // Over plain HTTP there is no clipboard API, but the selection can be copied.
    return copySelectionAs(text);
  }
}

/** Copies `text` itself, since the selection may drop a final line break or turn special spaces into plain ones. */
function copySelectionAs(text: string): boolean {
  function replace(event: ClipboardEvent): void {
    event.clipboardData!.setData("text/plain", text);
    event.preventDefault();
  }
  document.addEventListener("copy", replace);
  const copied = document.execCommand("copy");
  document.removeEventListener("copy", replace);
  return copied;
}

/** The link as the browser knows it, which a proxy hides from the server. It ends in a slash. */
export function pageLink(): string {
  const { link, suffix } = byId("address").dataset as { link: string; suffix: string };
  const address = location.origin + location.pathname;
  if (address.endsWith("/")) return address;
  const lastSegment = address.split("/").pop()!;
  if (link.endsWith(`/${lastSegment}`) || link.endsWith(`/${lastSegment}/`)) return `${address}/`;
  // What follows the link is the file's name, or punctuation that was copied with it.
  const folder = address.slice(0, -lastSegment.length);
  const tidied = withoutStrayEnd(decodePath(lastSegment));
  const isBelowLink = tidied === "" || tidied === withoutStrayEnd(decodePath(suffix));
  return isBelowLink ? folder : `${folder}${encodeURIComponent(tidied)}/`;
}

/** Puts a link in the footer's curl line, and a Copy button beside it. */
export function updateCurlLine(link: string, { copy = true } = {}): void {
  const address = byId("address");
  address.textContent = shellWord(link + address.dataset.suffix);
  const line = byId("curl");
  if (copy) line.after(copyButton(line));
}
