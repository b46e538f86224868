/** A header such as `form-data; name="a"`, split into its lower-cased value and its parameters. */
export interface HeaderValue {
  value: string;
  parameters: Map<string, string>;
}

/**
 * Splits a header with parameters, the way clients write them. A backslash escapes only a quote or a backslash, because
 * browsers send Windows paths unescaped. The first of a repeated parameter wins.
 */
export function parseHeaderValue(header: string): HeaderValue {
  const parameters = new Map<string, string>();
  const find = (character: string, from: number) => {
    const index = header.indexOf(character, from);
    return index < 0 ? header.length : index;
  };
  let end = find(";", 0);
  const value = header.slice(0, end).trim().toLowerCase();
  while (end < header.length) {
    const start = end + 1;
    end = find(";", start);
    const [, key, rest] = header.slice(start, end).match(/^([^=]*)=[ \t]*(.*)$/s) ?? [];
    if (key === undefined || rest === undefined) continue;
    let text = rest.replace(/(?<![ \t])[ \t]+$/, "");
    if (rest.startsWith('"')) {
      const open = end - rest.length + 1;
      const close = closingQuote(header, open);
      text = header.slice(open, close).replace(/\\(["\\])/g, "$1");
      end = find(";", close);
    }
    const name = key.trim().toLowerCase();
    if (!parameters.has(name)) parameters.set(name, text);
  }
  return { value, parameters };
}

function closingQuote(header: string, from: number): number {
  for (let index = from; index < header.length; index++) {
    if (header[index] === '"') return index;
    if (header[index] === "\\") index++;
  }
  // No closing quote: the name ends in a backslash, which made the last quote look escaped.
  return header.endsWith('"') && header.length > from ? header.length - 1 : header.length;
}

const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** One character for each byte. */
export function byteString(bytes: Uint8Array): string {
  return String.fromCharCode.apply(null, bytes as unknown as number[]);
}

/** Reads a string of bytes as UTF-8, or leaves it as Latin-1 where it is not valid UTF-8. */
export function decodeByteString(text: string): string {
  if (!/[\x80-\xff]/.test(text) || /[\u0100-\uffff]/.test(text)) return text;
  try {
    return utf8.decode(Uint8Array.from(text, (character) => character.charCodeAt(0)));
  } catch {
    return text;
  }
}

/** Turns each `%XX` into its byte. A stray `%` stays. */
export function percentBytes(text: string): string {
  return text.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
}

/** Decodes a URL path, never failing. */
export function decodePath(path: string): string {
  return decodeByteString(percentBytes(path));
}

/** The headers of a request or of a multipart part, looked up by lower-case name. */
export interface HeaderSource {
  get(name: string): string | null | undefined;
}

/** Whether a reply names a content coding. Behind a proxy ours say `identity`, which is none. */
export function hasContentCoding(headers: HeaderSource): boolean {
  return (headers.get("content-encoding") ?? "identity") !== "identity";
}
