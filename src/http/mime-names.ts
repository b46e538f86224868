/** Decodes names as mail software, and HTTP clients built on it, encode them: RFC 2047 and RFC 2231. */
import { type Disposition, parseContentDisposition } from "./content-disposition.ts";
import { decodeByteString, parseHeaderValue, percentBytes } from "./header-value.ts";

/** A string of bytes, and the charset that they are in. */
interface Encoded {
  charset: string;
  bytes: string;
}

/** `=?charset?B?text?=`, where a language may follow the charset. */
const WORD = /=\?([\w.:-]{1,40})(?:\*[\w-]{1,40})?\?([bq])\?([\x20-\x3e\x40-\x7e]*)\?=/gi;
/** A run of encoded words. The blanks between them are not part of the text. */
const RUN = new RegExp(`${WORD.source}(?:[ \\t]*${WORD.source})*`, "gi");
const CHARSET_PREFIX = /^([^']*)'[^']*'/;

/** Reads the names in a Content-Disposition, with encoded words, continuations and any charset. */
export function decodeDisposition(header: string): Disposition {
  const plain = parseContentDisposition(header);
  if (!header.includes("*") && !header.includes("=?")) return plain;
  const { parameters } = parseHeaderValue(header);
  const read = (key: keyof Disposition) => extendedValue(parameters, key) || decodeWords(plain[key]);
  return { name: read("name"), filename: read("filename") };
}

/** The name in a Content-Type, which is where older mail software gives a file's. */
export function nameInType(header: string): string | undefined {
  return decodeDisposition(header).name || undefined;
}

/** Decodes RFC 2047's encoded words. If one is invalid, the text is taken to be literal and is returned unchanged. */
function decodeWords(text: string | undefined): string | undefined {
  try {
    return text?.replace(RUN, (run) => decodeRun([...run.matchAll(WORD)].map(bytesOfWord))) || text;
  } catch {
    return text;
  }
}

function bytesOfWord([, charset = "", kind = "", text = ""]: RegExpMatchArray): Encoded {
  if (kind.toUpperCase() === "B") return { charset, bytes: atob(text) };
  if (/=(?![0-9a-f]{2})/i.test(text)) throw new SyntaxError("A = is not followed by two hex digits");
  const escaped = text.replaceAll("_", " ").replaceAll("%", "%25").replaceAll("=", "%");
  return { charset, bytes: percentBytes(escaped) };
}

function decodeRun(words: Encoded[]): string {
  try {
    return words.map(decodeCharset).join("");
  } catch (error) {
    // Against the RFC, some software divides a character between two words.
    const { charset } = words[0]!;
    if (words.some((word) => word.charset !== charset)) throw error;
    return decodeCharset({ charset, bytes: words.map(({ bytes }) => bytes).join("") });
  }
}

/** Throws for a charset that is not known, and for bytes that are not valid in it. */
function decodeCharset({ charset, bytes }: Encoded): string {
  const decoder = new TextDecoder(charset, { fatal: true });
  // Unless it is streaming, Node 20 reads windows-1252 as Latin-1.
  return decoder.decode(Uint8Array.from(bytes, (byte) => byte.charCodeAt(0)), { stream: true }) + decoder.decode();
}

/** The value of `key*`, or of the sections `key*0`, `key*1` and so on. A trailing `*` means percent-encoded. */
function extendedValue(parameters: Map<string, string>, key: string): string | undefined {
  const sections = parameters.has(`${key}*`) ? [`${key}*`] : sectionsOf(parameters, key);
  let charset = "";
  let bytes = "";
  for (const [index, section] of sections.entries()) {
    let text = parameters.get(section)!;
    const isEncoded = section.endsWith("*");
    if (isEncoded && index === 0) {
      const prefix = text.match(CHARSET_PREFIX);
      if (!prefix) return undefined;
      charset = prefix[1]!;
      text = text.slice(prefix[0].length);
    }
    bytes += isEncoded ? percentBytes(text) : text;
  }
  if (!sections[0]?.endsWith("*")) return decodeWords(decodeByteString(bytes));
  try {
    return decodeCharset({ charset, bytes });
  } catch {
    return decodeByteString(bytes);
  }
}

function sectionsOf(parameters: Map<string, string>, key: string): string[] {
  const sections: string[] = [];
  while (true) {
    const name = `${key}*${sections.length}`;
    const section = [`${name}*`, name].find((spelling) => parameters.has(spelling));
    if (!section) return sections;
    sections.push(section);
  }
}
