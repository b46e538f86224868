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

/** Parses strictly: a mistyped `--pasword` must not start a server without one. */
export function parseFlags<T extends FlagTable>(args: string[], table: T, syntax: Syntax = "posix"): Arguments<T> {
  const names = new Map(
    Object.entries(table).flatMap(([name, { short, aliases = [] }]) =>
      [...[name, ...aliases].map((long) => `--${long}`), ...short ? [`-${short}`] : []].map((word) => [word, name])
    ),
  );
  const flags: Record<string, string | string[] | boolean> = {};
  const result: Arguments<T> = { flags: flags as Values<T>, operands: [] };
  const words = [...args];
  const go = syntax === "go";

  function nameOf(spelling: string): string {
    const name = names.get(spelling);
    if (name) return name;
    const long = [...names.keys()].filter((word) => word.startsWith("--"));
    throw new UsageError(`Unknown flag ${spelling}${suggest(spelling, long)}`);
  }

  function set(spelling: string, attached?: string): void {
    const name = nameOf(spelling);
    const flag = table[name]!;
    if (!flag.value) {
      const on = attached === undefined || go && /^(1|t|true)$/i.test(attached);
      if (!on && !(go && /^(0|f|false)$/i.test(attached))) {
        throw new UsageError(`${spelling} does not take the value "${attached}"`);
      }
      flags[name] = on;
      return;
    }
    const value = attached ?? (go || !/^-./.test(words[0] ?? "") ? words.shift() : undefined);
    if (value === undefined) throw new UsageError(`${spelling} needs a value (${flag.value})`);
    flags[name] = flag.repeatable ? [...flags[name] as string[] ?? [], value] : value;
  }

  function setCluster(letters: string[]): void {
    while (letters.length > 0) {
      const spelling = `-${letters.shift()}`;
      if (go && letters[0] === "=") return set(spelling, letters.slice(1).join(""));
      if (table[nameOf(spelling)]!.value) return set(spelling, letters.join("") || undefined);
      set(spelling);
    }
  }

  for (let word; (word = words.shift()) !== undefined;) {
    const [, long, attached] = word.match(/^(--[^=]*)(?:=(.*))?$/s) ?? [];
    if (word === "--") result.rest = words.splice(0);
    else if (long) set(long, attached);
    else if (/^-./.test(word)) setCluster([...word.slice(1)]);
    else result.operands.push(word);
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
