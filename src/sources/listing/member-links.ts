/** The addresses of listed files: the link followed by the path in the archive, or else by a query. */
import type { PlainLink } from "../../app/presentation.ts";
import { isIconPath } from "../../app/visitor.ts";
import { decodeByteString, percentBytes } from "../../http/header-value.ts";
import { withoutStrayEnd } from "../../lib/stray-text.ts";
import type { Exchange } from "../../transfer/exchange.ts";
import type { ByteString } from "../archive/byte-string.ts";

const FILE_QUERY = "pipedrop-file";
const IN_QUERY = new RegExp(`[?&]${FILE_QUERY}=([^&]*)`);

/** A file's address, relative to the landing page, since a proxy may hide the link's true path. */
export function hrefOf(name: ByteString, exchange: Exchange, link: PlainLink): string {
  const encoded = name.replace(/[^\w.~/-]/g, (byte) => `%${byte.charCodeAt(0).toString(16).padStart(2, "0")}`);
  if (!worksAsPath(name, exchange, link)) return `?${FILE_QUERY}=${encoded}`;
  const lastSegment = exchange.url.pathname.split("/").pop();
  return lastSegment ? `./${lastSegment}/${encoded}` : encoded;
}

/** The name in the archive that a request asks for; nothing where it is not for a listed file. */
export function nameAskedFor(exchange: Exchange, link: PlainLink): ByteString | undefined {
  const { path, url } = exchange;
  if (path === "") {
    const encoded = url.search.match(IN_QUERY)?.[1];
    // A form writes a space as a plus.
    return encoded === undefined ? undefined : percentBytes(encoded.replaceAll("+", " "));
  }
  const name = percentBytes(path);
  return worksAsPath(name, exchange, link) ? name : undefined;
}

function worksAsPath(name: ByteString, { options }: Exchange, link: PlainLink): boolean {
  // Under an unknown prefix, nobody can tell where the name begins.
  if (options.path === undefined) return false;
  const text = decodeByteString(name);
  const meansTheLink = withoutStrayEnd(text) === "";
  return !meansTheLink && !link.isDownloadPath(text) && !isIconPath(text);
}
