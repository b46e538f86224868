/** The link that `get` or `put` is given, mended from what chat and mail programs do to one. */
import { existsSync } from "node:fs";
import { missingKey } from "../age/errors.ts";
import { keyIn, type KeyKind, misplacedKeyAt } from "../lib/link-key.ts";
import { promisesToConfirm } from "../lib/random.ts";
import { withoutStrayEnd } from "../lib/stray-text.ts";
import { TransferError } from "../lib/transfer-error.ts";

/** A scheme has at least two letters, since one letter is a Windows drive. */
const SCHEME = /^[a-z][a-z0-9+.-]+:\/\//i;
/** One of our own links, as a browser's address bar shows it. */
const HOST_AND_PORT = /^(\d+(\.\d+){3}|\[[\da-f:]+\]|localhost|[\w-]+\.local):\d+(\/|$)/i;
/** Brackets and quotes before a link, and the label of RFC 1738. */
const OPENING = /^[\p{Ps}\p{Pi}\p{Cf}<'"`*]+(URL:)?(?=https?:)/iu;
/** A line break, with the indentation and the quotation marks of a mail. */
const LINE_BREAK = /\s*[\r\n][\s>]*/g;

/** Whether a word is a link, where a path is expected. With `./` before it, none is. */
export function isLink(word: string): boolean {
  return SCHEME.test(word.replace(OPENING, "")) || (HOST_AND_PORT.test(word) && !existsSync(word));
}

/**
 * The kind of key that a link has. Throws if it shows that it had one, so that no server is trusted to say so. A
 * fragment that could also be a page's counts only for an upload, which would go in clear.
 */
export function keyKindOf(link: URL, use: KeyKind): KeyKind | undefined {
  const text = link.href.includes("#") ? keyIn(link.hash.slice(1)) : undefined;
  const found = text && !"age".startsWith(text.key) ? text : undefined;
  if (text && !found && use === "upload") {
    const message = "This link ends where a key begins, so its key is missing or cut off; copy all of it. " +
      "If it has no key, leave out the #";
    throw new TransferError(400, "missing_key", message);
  }
  if (found ? found.isCutOff : promisesToConfirm(link)) throw missingKey();
  return found?.kind;
}

/** A link's address, and its fragment with the `#`. That may be a key, and must reach no server and no message. */
export function splitLink(word: string): [address: string, fragment: string] {
  let text = word.trim().replace(LINE_BREAK, "");
  if (OPENING.test(text)) text = withoutStrayEnd(text.replace(OPENING, ""));
  if (HOST_AND_PORT.test(text)) text = `http://${text}`;
  const address = text.split("#")[0]!;
  const keyAt = misplacedKeyAt(address);
  if (keyAt === undefined) return [address, text.slice(address.length)];
  return [address.slice(0, keyAt), text.slice(keyAt).replace(/^(%(25)*23)?/, "#")];
}
