import { readFileSync } from "node:fs";
import process from "node:process";
import { reasonOf } from "../host/io/system-error.ts";
import { byteString } from "../http/header-value.ts";
import { UsageError } from "./flags.ts";

const MILLISECONDS: Record<string, number> = { ns: 1e-6, us: 1e-3, µs: 1e-3, ms: 1, s: 1e3, m: 6e4, h: 36e5 };

function invalid(flag: string, text: string, expected: string): never {
  throw new UsageError(`${flag} needs ${expected}, not "${text}"`);
}

/** A whole number within bounds. */
export function integer(flag: string, text: string | undefined, min: number, max = Infinity): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d{1,15}$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  return invalid(flag, text, max === Infinity ? `a whole number of at least ${min}` : `a number from ${min} to ${max}`);
}

/** A duration such as `1h30m`, in milliseconds. Only 0 needs no unit. */
export function duration(flag: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  let total = 0;
  const rest = text.replace(/(\d+(?:\.\d*)?|\.\d+)(ns|us|µs|ms|s|m|h)/gy, (_, amount: string, unit: string) => {
    total += Number(amount) * MILLISECONDS[unit]!;
    return "";
  });
  return text === "0" || text && !rest ? total : invalid(flag, text, "a duration such as 90s or 1h30m");
}

/** A size such as `50KB` (1000s) or `2GiB` (1024s), in bytes. */
export function size(flag: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  const [, amount, prefix, binary] = text.match(/^(\d+(?:\.\d+)?) ?(?:([kmgtp])(i)?)?b?$/i) ?? [];
  if (!amount) invalid(flag, text, "a size such as 50KB or 2GiB");
  return Math.round(
    Number(amount) * (binary ? 1024 : 1000) ** (prefix ? "kmgtp".indexOf(prefix.toLowerCase()) + 1 : 0),
  );
}

/** One of some words. */
export function choice<T extends string>(flag: string, text: string | undefined, words: readonly T[]): T | undefined {
  if (text === undefined || words.includes(text as T)) return text as T | undefined;
  return invalid(flag, text, `one of ${words.join(", ")}`);
}

/** An http or https URL. */
export function webUrl(flag: string, text: string): URL {
  return /^https?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : invalid(flag, text, "an http or https URL");
}

/** Text that can stand in a header. */
export function headerText(flag: string, text: string | undefined): string | undefined {
  return text === undefined || /^[\x20-\x7e]+$/.test(text) ? text : invalid(flag, text, "plain ASCII text");
}

/** `K: V` lines as headers. The last of a name wins. */
export function headers(lines: string[] | undefined): [string, string][] | undefined {
  return lines && [
    ...new Map(lines.map((line) => {
      const [, name, value] = line.match(/^\s*([\w!#$%&'*+.^`|~-]+)\s*:(\P{Cc}*)$/u) ??
        invalid("--header", line, "'Name: value'");
      if (/^(content-length|transfer-encoding|connection)$/i.test(name!)) {
        throw new UsageError(`--header cannot set ${name}`);
      }
      return [name!.toLowerCase(), byteString(new TextEncoder().encode(value!.trim()))] as const;
    })),
  ];
}

/** The content of a file that a flag names. */
export function fileContent(path: string): Uint8Array<ArrayBuffer> {
  try {
    return readFileSync(path);
  } catch (cause) {
    throw new Error(`Cannot read "${path}": ${reasonOf(cause)}`, { cause });
  }
}

/** The text of a file that a flag names, without the byte-order mark that Windows editors put first. */
export function fileText(path: string): string {
  const bytes = fileContent(path);
  const encoding = bytes[0] === 0xff && bytes[1] === 0xfe
    ? "utf-16le"
    : bytes[0] === 0xfe && bytes[1] === 0xff
    ? "utf-16be"
    : "utf-8";
  return new TextDecoder(encoding).decode(bytes);
}

/** `K=V` as variables. A bare `K` passes our own value on, if we have one. */
export function environment(entries: string[] = []): Record<string, string> {
  return Object.fromEntries(entries.flatMap((entry) => {
    const [, name, value = process.env[name!]] = entry.match(/^([^=]+)(?:=(.*))?$/s) ?? invalid("--env", entry, "K=V");
    return value === undefined ? [] : [[name!, value]];
  }));
}

/** An address to redirect to. One without a scheme gets `http://`. */
export function redirectTarget(operands: string[]): string {
  const [text] = operands;
  if (!text || operands.length > 1) throw new UsageError("A redirect needs exactly one URL");
  const target = /^[a-z][a-z0-9+.-]*:(?!\d+([/?#]|$))/i.test(text) ? text : `http://${text}`;
  return URL.canParse(target) ? target : invalid("A redirect", text, "a URL");
}
