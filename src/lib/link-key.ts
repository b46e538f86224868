/** Finds the key in a link, through what chat and mail programs do to one. It loads no cryptography. */
import { promisesToConfirm } from "./random.ts";
import { withoutStrayEnd } from "./stray-text.ts";

/** A download's key is an age identity, and an upload's is a recipient. */
export type KeyKind = "download" | "upload";

/** What a link's fragment has in the place of a key. */
export interface KeyText {
  kind: KeyKind;
  /** In lower case. It may be cut off or mistyped. */
  key: string;
  isCutOff: boolean;
  /** The file name after a download's key, or nothing. */
  name: string;
}

const STARTS = { download: "age-secret-key-1", upload: "age1" };
/** The characters after that start. X25519 keys only: any other kind makes a header of another size. */
const DIGITS = 58;
/** So many of those tell a key from a word. */
const TELLING_DIGITS = 8;
/** A `#` that has been percent-encoded, once or more. */
const ENCODED_HASH = /%(25)*23/gi;
const MAX_ENCODINGS = 3;
/** Enough characters for a key that has been encoded that often. */
const MAX_ENCODED_KEY = 200;
const SECRET_KEY = /age-secret-key-1[a-z\d]{8}/i;

/**
 * Reads a fragment, without its `#`. It is a key if it begins as one, is the beginning of one, or is as long as one and
 * has one wrong character in that beginning.
 */
export function keyIn(fragment: string): KeyText | undefined {
  // After a name, the quotes and spaces that the URL parser has encoded cannot be told from the name's own.
  let text = withoutStrayEnd(fragment);
  for (let times = 0; times < MAX_ENCODINGS && /^[^/]*%(25|2f)/i.test(text); times++) text = decoded(text);
  // Our names are percent-encoded, so these characters begin a query that was appended.
  const [first = "", ...rest] = text.replace(/[?&#].*/, "").split("/");
  const typed = withoutStrayEnd(decoded(first).replace(/=?[\s\p{Cf}]+>*/gu, "")).toLowerCase();
  for (const kind of ["download", "upload"] as const) {
    const start = STARTS[kind];
    const length = start.length + DIGITS;
    const wrong = [...start].filter((character, at) => at < typed.length && typed[at] !== character).length;
    const isCutOff = typed.length < length;
    const goesOn = /[a-z\d]/.test(typed.charAt(length));
    if (wrong > (isCutOff || goesOn ? 0 : 1)) continue;
    if (typed.length < start.length && rest.length > 0) continue;
    if (isCutOff && /[^a-z\d]/.test(typed.slice(start.length))) continue;
    return { kind, key: goesOn ? typed : typed.slice(0, length), isCutOff, name: decoded(rest.join("/")) };
  }
}

/**
 * Where a key begins, with its encoded `#`, in the part of a link that goes to the server. A file's name may have
 * a `#` too, so one that is cut off counts only after a slash, and only if it or the path shows what it is.
 */
export function misplacedKeyAt(address: string): number | undefined {
  for (const { index, 0: hash } of address.matchAll(ENCODED_HASH)) {
    const found = keyIn(address.slice(index + hash.length, index + MAX_ENCODED_KEY));
    if (!found) continue;
    const pathname = address.slice(0, index);
    const isClear = found.key.length >= STARTS[found.kind].length + TELLING_DIGITS || promisesToConfirm({ pathname });
    if (!found.isCutOff || (pathname.endsWith("/") && isClear)) return index;
  }
  return SECRET_KEY.exec(address)?.index;
}

/** A fragment may be cut off within a character. */
function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
