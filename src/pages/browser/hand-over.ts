/** The two ways in which a page hands over content that it holds whole. */
import { byId, copyButton } from "./dom.ts";

/** No browser shows this type, so that the content never runs on the link's origin. */
export const INERT_TYPE = "application/octet-stream";

/** Android's WebView leaves downloads to the app around it, which cannot read a Blob. */
export function isWebView(): boolean {
  return navigator.userAgent.includes("; wv)");
}

/** Puts a text in its place, with Copy. */
export function showText(bytes: ArrayBuffer): void {
  const text = byId("text");
  // Unlike a response's own decoding, this keeps a byte order mark.
  text.textContent = new TextDecoder("utf-8", { ignoreBOM: true }).decode(bytes);
  const copy = copyButton(text);
  copy.className = "main";
  text.after(copy);
  // The link may be spent, so a file can only be made of what is here.
  byId<HTMLAnchorElement>("save").href = URL.createObjectURL(new Blob([bytes], { type: INERT_TYPE }));
}

/** Hands a file to the browser's downloads. The link stays on the page, since a browser may ignore a scripted click. */
export function offerBlob(blob: Blob): void {
  const again = byId<HTMLAnchorElement>("again");
  again.href = URL.createObjectURL(blob);
  again.click();
}
