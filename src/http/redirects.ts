/** Where our clients let a server lead them, and the web pages that answer in a link's place. */
import { TransferError } from "../lib/transfer-error.ts";
import type { HttpReply } from "./client.ts";

/** An address for a message. Its query is left out, since that may hold a secret. */
export function shownAddress({ origin, pathname }: URL): string {
  return origin + pathname;
}

/** A server behind a TLS proxy often calls itself `http://`. Such an address is on the origin that gave it. */
export function onOwnScheme(url: URL, from: URL): URL {
  const isMistaken = from.protocol === "https:" && url.protocol === "http:" && url.host === from.host;
  return isMistaken ? new URL(url.href.replace("http:", "https:")) : url;
}

/** Whether a reply is HTML to be shown, and not a file to be saved. */
export function isWebPage({ status, headers }: HttpReply): boolean {
  const isHtml = /^(text\/html|application\/xhtml)/i.test(headers.get("content-type") ?? "");
  return status === 200 && isHtml && !headers.has("content-disposition");
}

/** Whether two addresses end in the same name, as they do after a move to HTTPS, to a mirror or to a final slash. */
export function haveSameName(a: URL, b: URL): boolean {
  const nameOf = ({ pathname }: URL) => pathname.replace(/\/$/, "").split("/").pop();
  const [name, isSameSite] = [nameOf(a), a.hostname === b.hostname && (a.port === b.port || a.protocol !== b.protocol)];
  // The front page of another site has nothing in common with this one's.
  return name === nameOf(b) && (name !== "" || isSameSite);
}

/** Throws if a link has redirected to a web page of another name, as it does where a login is needed. */
export function refuseOtherPage(reply: HttpReply, link: URL): void {
  if (!isWebPage(reply) || haveSameName(reply.url, link)) return;
  const message = `The link redirects to a web page, ${shownAddress(reply.url)}, which may be a login. ` +
    "If that page is what you want, use it as the link";
  throw new TransferError(502, "bad_reply", message);
}
