import { Buffer } from "node:buffer";
import { readFileSync, type Stats, statSync } from "node:fs";
import process from "node:process";
import { byteString } from "../http/header-value.ts";
import { reasonOf } from "../system/io/system-error.ts";
import { UsageError } from "./flags.ts";
import { isLink, splitLink } from "./link-text.ts";

const MILLISECONDS: Record<string, number> = { ns: 1e-6, us: 1e-3, µs: 1e-3, ms: 1, s: 1e3, m: 6e4, h: 36e5 };

function invalid(flag: string, text: string, expected: string): UsageError {
  return new UsageError(`${flag} needs ${expected}, not "${text}"`);
}

/** A whole number within bounds. */
export function integer(flag: string, text: string | undefined, min: number, max = Infinity): number | undefined {
  if (text === undefined) return undefined;
  const expected = max === Infinity ? `a whole number of at least ${min}` : `a number from ${min} to ${max}`;
  if (!/^\d{1,15}$/.test(text)) throw invalid(flag, text, expected);
  const number = Number(text);
  if (number < min || number > max) throw invalid(flag, text, expected);
  return number;
}

/** A duration such as `1h30m`, in milliseconds. Only 0 needs no unit. */
export function duration(flag: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (text === "0") return 0;
  let total = 0;
  let parsed = 0;
  for (const [term, amount, unit] of text.matchAll(/(\d+(?:\.\d*)?|\.\d+)(ns|us|µs|ms|s|m|h)/gy)) {
    total += Number(amount) * MILLISECONDS[unit!]!;
    parsed += term.length;
  }
  if (text === "" || parsed < text.length) throw invalid(flag, text, "a duration such as 90s or 1h30m");
  return total;
}

/** A size such as `50KB` (1000s) or `2GiB` (1024s), in bytes. */
export function size(flag: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  const match = text.match(/^(\d+(?:\.\d+)?) ?(?:([kmgtp])(i)?)?b?$/i);
  if (!match) throw invalid(flag, text, "a size such as 50KB or 2GiB");
  const [, amount, prefix, binary] = match;
  const base = binary ? 1024 : 1000;
  const exponent = prefix ? "kmgtp".indexOf(prefix.toLowerCase()) + 1 : 0;
  return Math.round(Number(amount) * base ** exponent);
}

/** One of some words. */
export function choice<T extends string>(flag: string, text: string | undefined, words: readonly T[]): T | undefined {
  if (text === undefined) return undefined;
  const word = words.find((word) => word === text);
  if (word === undefined) throw invalid(flag, text, `one of ${words.join(", ")}`);
  return word;
}

/** A file's name, without folders. */
export function fileName(flag: string, text: string | undefined): string | undefined {
  if (text !== undefined && /^\.{0,2}$|\//.test(text)) throw invalid(flag, text, "a file name");
  return text;
}

/** An http or https URL. */
export function webUrl(flag: string, text: string): URL {
  if (!/^https?:\/\//i.test(text) || !URL.canParse(text)) throw invalid(flag, text, "an http or https URL");
  return new URL(text);
}

/** A certificate's SHA-256 as lower-case hex. It may have colons, and the label that openssl prints before it. */
export function fingerprint(text: string | undefined): string | undefined {
  if (text === undefined) return undefined;
  const hex = text.trim().replace(/^sha-?256( fingerprint)?[=: ]/i, "").replaceAll(":", "").toLowerCase();
  if (!/^[\da-f]{64}$/.test(hex)) throw invalid("--fingerprint", text, "a certificate's SHA-256, as 64 hex digits");
  return hex;
}

/** What someone who gives a link in place of a path is likely to want. */
export const LINK_ADVICE = {
  command: "To fetch from a link, use pipedrop get LINK; to upload to one, pipedrop put FILE LINK",
  send: "To pass a link on, use pipedrop redirect URL; to upload to one, pipedrop put FILE LINK",
  receive: "To fetch from it, use pipedrop get LINK; receive makes a link of its own",
  get: "get takes one link, and then where to save",
};

/** The link that a client is given. */
export function linkOperand(word: string): URL {
  const [address, fragment] = splitLink(word);
  return new URL(fragment, webUrl("The link", address));
}

/** Whether a word names something in an S3 bucket. */
export function inBucket(word: string): boolean {
  return /^s3:\/\//i.test(word);
}

/** What someone who names a bucket where only a path will do is likely to want. */
export const BUCKET_ADVICE =
  "A bucket is named as in pipedrop send s3://BUCKET/KEY or pipedrop receive s3://BUCKET/PREFIX/";

/** Refuses a link, or a place in a bucket, in place of a path. */
export function refuseLink(command: keyof typeof LINK_ADVICE, path: string): void {
  if (inBucket(path)) throw new UsageError(`Only a path will do here. ${BUCKET_ADVICE}`);
  if (isLink(path)) throw new UsageError(`"${splitLink(path)[0]}" is a link, not a path. ${LINK_ADVICE[command]}`);
}

/** Text that can stand in a header. */
export function headerText(flag: string, text: string | undefined): string | undefined {
  if (text === undefined) return undefined;
  if (!/^[\x20-\x7e]+$/.test(text)) throw invalid(flag, text, "plain ASCII text");
  return text;
}

/** Refuses a login in which the runtime has replaced bytes that it could not read, since no client could send it. */
export function checkLogin(user = "", password = ""): void {
  if (!(user + password).includes("\ufffd")) return;
  throw new UsageError("The user name or password is not UTF-8; --password-file also reads Latin-1");
}

/** `K: V` lines as headers. The last of a name wins. */
export function headers(lines: string[] | undefined): [string, string][] | undefined {
  if (lines === undefined) return undefined;
  const byName = new Map<string, string>();
  for (const line of lines) {
    const match = line.match(/^\s*([\w!#$%&'*+.^`|~-]+)\s*:(\P{Cc}*)$/u);
    if (!match) throw invalid("--header", line, "'Name: value'");
    const name = match[1]!;
    const value = match[2]!.trim();
    if (/^(content-length|transfer-encoding|connection)$/i.test(name)) {
      throw new UsageError(`--header cannot set ${name}`);
    }
    byName.set(name.toLowerCase(), byteString(new TextEncoder().encode(value)));
  }
  return [...byName];
}

/** A path's stats, or nothing on any error, which opening the path will report. */
export function statOrNothing(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

/** The content of a file that a flag names. */
export function fileContent(path: string): Uint8Array<ArrayBuffer> {
  try {
    return readFileSync(path);
  } catch (cause) {
    throw new Error(`Cannot read "${path}": ${reasonOf(cause)}`, { cause });
  }
}

/** The text of a file that a flag names: UTF-16 where its byte-order mark says so, else UTF-8, else Latin-1. */
export function fileText(path: string): string {
  const bytes = fileContent(path);
  try {
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
  } catch {
    return Buffer.from(bytes).toString("latin1");
  }
}

function encodingOf([first, second]: Uint8Array): string {
  if (first === 0xff && second === 0xfe) return "utf-16le";
  if (first === 0xfe && second === 0xff) return "utf-16be";
  return "utf-8";
}

/** `K=V` as variables. A bare `K` passes our own value on, if we have one. */
export function environment(entries: string[] = []): Record<string, string> {
  const variables = new Map<string, string>();
  for (const entry of entries) {
    const match = entry.match(/^([^=]+)(?:=(.*))?$/s);
    if (!match) throw invalid("--env", entry, "K=V");
    const name = match[1]!;
    const value = match[2] ?? process.env[name];
    if (value !== undefined) variables.set(name, value);
  }
  return Object.fromEntries(variables);
}

/** An address to redirect to. One without a scheme gets `http://`. */
export function redirectTarget(operands: string[]): string {
  const [text] = operands;
  if (!text || operands.length > 1) throw new UsageError("A redirect needs exactly one URL");
  // In `localhost:8080`, what looks like a scheme is a host.
  const hasScheme = /^[a-z][a-z0-9+.-]*:(?!\d+([/?#]|$))/i.test(text);
  const target = hasScheme ? text : `http://${text}`;
  if (!URL.canParse(target)) throw invalid("A redirect", text, "a URL");
  return target;
}

/** The certificate that two flags name, which must come together. */
export function certificateFiles(cert?: string, key?: string): { cert: string; key: string } | undefined {
  if (cert === undefined && key === undefined) return undefined;
  if (!cert || !key) throw new UsageError("--tls-cert and --tls-key need each other");
  return { cert: fileText(cert), key: fileText(key) };
}
