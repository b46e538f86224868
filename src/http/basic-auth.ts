/** Basic credentials, by RFC 7617. */
import { decodeByteString } from "./header-value.ts";

export interface Credentials {
  user: string;
  password: string;
}

/** Windows-1252's characters from 0x80 to 0x9f. Latin-1 has control characters there, which nobody types. */
const WINDOWS_1252 = "€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ";

/**
 * The possible decodings of a request's credentials, likeliest first; empty if it has none. Whatever the challenge asks
 * for, some clients send UTF-8 and others Latin-1, and some Latin-1 text is valid UTF-8 too.
 */
export function readCredentials(headers: Headers): Credentials[] {
  const [, encoded] = headers.get("authorization")?.match(/^basic +([a-z0-9+/]+=*)$/i) ?? [];
  let bytes: string;
  try {
    bytes = atob(encoded ?? "");
  } catch {
    return [];
  }
  if (!bytes.includes(":")) return [];
  return [...new Set([decodeByteString(bytes), bytes])].map((text) => {
    const colon = text.indexOf(":");
    return { user: text.slice(0, colon), password: text.slice(colon + 1) };
  });
}

/** Normalises text that keyboards and clients encode in different ways, by RFC 8265, which RFC 7617 points to. */
export function commonSpelling(text: string): string {
  return text
    .replace(/[\x80-\x9f]/g, (control) => WINDOWS_1252[control.charCodeAt(0) - 0x80]!)
    .replace(/\p{Zs}/gu, " ")
    .normalize("NFC");
}
