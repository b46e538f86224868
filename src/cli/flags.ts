import { parseArgs } from "node:util";

/** A command line that cannot be run as it stands. */
export class UsageError extends Error {}

/** One flag. Parsing, help and the reference's test all work from these. */
export interface Flag {
  short?: string;
  /** Other long names. */
  aliases?: string[];
  /** What its value is called in help. A flag without one is a switch. */
  value?: string;
  /** Every use counts, not just the last. */
  repeatable?: true;
  help: string;
}

/** Flags by their long names. */
export type FlagTable = Record<string, Flag>;

/** The values given for a table's flags. */
export type Values<T extends FlagTable> = {
  [Name in keyof T]?: T[Name] extends { repeatable: true } ? string[]
    : T[Name] extends { value: string } ? string
    : boolean;
};

/** A parsed command line. */
export interface Arguments<T extends FlagTable> {
  flags: Values<T>;
  operands: string[];
  /** What follows `--`; absent where there is none. */
  rest?: string[];
}

/** Go's flag syntax allows `--switch=false`, `-p=80`, and values that start with a dash. */
export type Syntax = "posix" | "go";

const GO_BOOLEANS: Record<string, boolean> = { 1: true, t: true, true: true, 0: false, f: false, false: false };

/** Parses strictly: a mistyped `--pasword` must not start a server without one. */
export function parseFlags<T extends FlagTable>(args: string[], table: T, syntax: Syntax = "posix"): Arguments<T> {
  const names = new Map(
    Object.entries(table).flatMap(([name, { aliases = [] }]) => [name, ...aliases].map((n) => [n, name])),
  );
  const options = Object.fromEntries([...names].map(([spelling, name]) => {
    const { value, short } = table[name]!;
    return [spelling, {
      type: value ? "string" as const : "boolean" as const,
      ...short && spelling === name && { short },
    }];
  }));
  const flags: Record<string, string | string[] | boolean> = {};
  const result: Arguments<T> = { flags: flags as Values<T>, operands: [] };
  /** The argument whose remaining letters were a switch's `=value`. */
  let consumed = -1;

  const { tokens } = parseArgs({ args, options, strict: false, allowPositionals: true, tokens: true });
  for (const [position, token] of tokens.entries()) {
    if (token.index === consumed) continue;
    if (token.kind === "option-terminator") result.rest = [];
    if (token.kind === "positional") (result.rest ?? result.operands).push(token.value);
    if (token.kind !== "option") continue;
    const name = names.get(token.name);
    if (!name) {
      throw new UsageError(
        `Unknown flag ${token.rawName}${suggest(token.rawName, [...names.keys()].map((n) => `--${n}`))}`,
      );
    }
    const flag = table[name]!;
    let { value } = token;
    if (syntax === "go" && !token.rawName.startsWith("--")) {
      const next = tokens[position + 1];
      if (token.inlineValue) value = value!.replace(/^=/, "");
      else if (next?.kind === "option" && next.name === "=") {
        value = args[consumed = token.index]!.replace(/^.*?=/, "");
      }
    }
    if (!flag.value) {
      const on = value === undefined || (syntax === "go" ? GO_BOOLEANS[value.toLowerCase()] : undefined);
      if (on === undefined) throw new UsageError(`${token.rawName} does not take the value "${value}"`);
      flags[name] = on;
    } else if (value === undefined || syntax === "posix" && !token.inlineValue && /^-./.test(value)) {
      throw new UsageError(`${token.rawName} needs a value (${flag.value})`);
    } else {
      flags[name] = flag.repeatable ? [...flags[name] as string[] ?? [], value] : value;
    }
  }
  return result;
}

/** A hint that names the nearest word, or nothing where none is near. */
export function suggest(word: string, known: string[]): string {
  const score = (other: string) => word.length > 4 && other.startsWith(word) ? 1 : distance(word, other);
  const [nearest] = known.toSorted((a, b) => score(a) - score(b));
  return word.length > 2 && score(nearest!) <= Math.max(2, word.length / 3) ? `; did you mean ${nearest}?` : "";
}

function distance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min(next[j]! + 1, row[j + 1]! + 1, row[j]! + Number(a[i] !== b[j])));
    }
    row = next;
  }
  return row[b.length]!;
}

/** Whether a flag was given. */
export function given(value: unknown): boolean {
  return value !== undefined && value !== false;
}

/** Refuses more than one of some flags. */
export function atMostOne<T extends FlagTable>(flags: Values<T>, ...names: (keyof T & string)[]): void {
  const [first, second] = names.filter((name) => given(flags[name]));
  if (second) throw new UsageError(`--${first} cannot be combined with --${second}`);
}
