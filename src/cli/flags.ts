import { parseArgs, type ParseArgsConfig } from "node:util";
import type { BooleanArgDef, EnumArgDef, StringArgDef } from "citty";

/** A command line that cannot be run as it stands. */
export class UsageError extends Error {}

/** One flag, as a citty argument. Parsing, help, completion and the reference's test all work from these. */
export type Flag = { description: string } & (Switch | ValueFlag);

type Switch = BooleanArgDef & { type: "boolean"; repeatable?: never };

type ValueFlag = (StringArgDef & { type: "string" } | EnumArgDef & { type: "enum"; options: string[] }) & {
  /** What help calls the value. Shells complete FILE and PATH with files, and DIR with folders. */
  valueHint: string;
  /** What shells complete it with, where the hint does not say. */
  completes?: "interfaces";
  /** Every use counts, not just the last. */
  repeatable?: true;
};

/** Flags by their long names. */
export type FlagTable = Record<string, Flag>;

/** The values given for a table's flags. */
export type Values<T extends FlagTable> = {
  [Name in keyof T]?: T[Name] extends { repeatable: true } ? string[]
    : T[Name] extends { valueHint: string } ? string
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

type Options = NonNullable<ParseArgsConfig["options"]>;
type Token = NonNullable<ReturnType<typeof parseArgs>["tokens"]>[number];
type FlagToken = Token & { kind: "option" };

/** The flag that every command has. */
export const HELP = { type: "boolean", alias: "h", description: "Show this help" } as const satisfies Flag;

/** A flag's letter, if it has one, and its other long names. */
export function aliasesOf({ alias = [] }: Flag): { short?: string; long: string[] } {
  const aliases = [alias].flat();
  return { short: aliases.find((name) => name.length === 1), long: aliases.filter((name) => name.length > 1) };
}

/** Every way to write a flag, with its dashes. */
export function spellingsOf(name: string, flag: Flag): string[] {
  const { short, long } = aliasesOf(flag);
  const spellings = [name, ...long].map((word) => `--${word}`);
  if (short) spellings.push(`-${short}`);
  return spellings;
}

/**
 * Parses strictly. citty's own parser would let a mistyped `--pasword` start a server without one, take
 * `--password --keep` for a password, and keep only the last of a repeated flag.
 */
export function parseFlags<T extends FlagTable>(args: string[], table: T, syntax: Syntax = "posix"): Arguments<T> {
  const flags: Record<string, string | string[] | boolean> = {};
  const operands: string[] = [];
  let rest: string[] | undefined;
  const tokenize = syntax === "go" ? goTokens : posixTokens;

  for (const token of tokenize(args, optionsOf(table))) {
    const word = args[token.index]!;
    if (token.kind === "positional") {
      operands.push(word);
      continue;
    }
    if (word === "--") {
      rest = args.slice(token.index + 1);
      break;
    }
    // parseArgs takes the second dash of `-q-` for the end of the flags.
    if (token.kind === "option-terminator") throw new UsageError("Unknown flag --");
    const [name, flag] = findFlag(table, token.rawName);
    if (flag.type === "boolean") {
      flags[name] = switchValue(token, syntax);
      continue;
    }
    if (!hasValue(token, syntax)) throw new UsageError(`${token.rawName} needs a value (${flag.valueHint})`);
    if (flag.repeatable) {
      const earlier = (flags[name] ?? []) as string[];
      flags[name] = [...earlier, token.value!];
    } else {
      flags[name] = token.value!;
    }
  }
  return { flags: flags as Values<T>, operands, rest };
}

function optionsOf(table: FlagTable): Options {
  const options: Options = {};
  for (const [name, flag] of Object.entries(table)) {
    const { short, long } = aliasesOf(flag);
    const type = flag.type === "boolean" ? "boolean" : "string";
    options[name] = short ? { type, short } : { type };
    for (const alias of long) options[alias] = { type };
  }
  return options;
}

function posixTokens(args: string[], options: Options): Token[] {
  return parseArgs({ args, options, strict: false, tokens: true }).tokens;
}

/** Like {@link posixTokens}, but `=` after a letter starts that flag's value. */
function* goTokens(args: string[], options: Options, start = 0): Generator<Token> {
  const tokens = posixTokens(args.slice(start), options).map((token) => ({ ...token, index: start + token.index }));
  for (const [position, token] of tokens.entries()) {
    const word = args[token.index]!;
    if (token.kind !== "option" || word.startsWith("--")) {
      yield token;
      continue;
    }
    const next = tokens[position + 1];
    const equalsIsNextLetter = next?.index === token.index && next.kind === "option" && next.rawName === "-=";
    if (equalsIsNextLetter) {
      yield { ...token, value: word.slice(word.indexOf("=") + 1), inlineValue: true };
      // The letters of `-q=t` were read as flags, which may have swallowed the next word.
      yield* goTokens(args, options, token.index + 1);
      return;
    }
    if (token.inlineValue) yield { ...token, value: token.value.replace(/^=/, "") };
    else yield token;
  }
}

function findFlag(table: FlagTable, spelling: string): [name: string, flag: Flag] {
  const entries = Object.entries(table);
  const found = entries.find(([name, flag]) => spellingsOf(name, flag).includes(spelling));
  if (found) return found;
  const known = entries.flatMap(([name, flag]) => spellingsOf(name, flag));
  const longOnes = known.filter((word) => word.startsWith("--"));
  // parseArgs leaves the value in the name of `--=x`.
  const unknown = spelling.startsWith("--=") ? "--" : spelling;
  throw new UsageError(`Unknown flag ${unknown}${suggest(unknown, longOnes)}`);
}

function switchValue({ rawName, value }: FlagToken, syntax: Syntax): boolean {
  if (value === undefined) return true;
  if (syntax === "go" && /^(1|t|true)$/i.test(value)) return true;
  if (syntax === "go" && /^(0|f|false)$/i.test(value)) return false;
  throw new UsageError(`${rawName} does not take the value "${value}"`);
}

function hasValue({ value, inlineValue }: FlagToken, syntax: Syntax): boolean {
  if (value === undefined) return false;
  if (inlineValue || syntax === "go") return true;
  // The next word is a flag of its own.
  return !/^-./.test(value);
}

/** A hint that names the nearest word, or nothing where none is near. */
export function suggest(word: string, known: string[]): string {
  if (word.length <= 2) return "";
  function score(other: string): number {
    const isAbbreviation = word.length > 4 && other.startsWith(word);
    return isAbbreviation ? 1 : editDistance(word, other);
  }
  const nearest = known.toSorted((a, b) => score(a) - score(b))[0]!;
  if (score(nearest) > Math.max(2, word.length / 3)) return "";
  return `; did you mean ${nearest}?`;
}

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const insertion = next[j]! + 1;
      const deletion = row[j + 1]! + 1;
      const substitution = row[j]! + Number(a[i] !== b[j]);
      next.push(Math.min(insertion, deletion, substitution));
    }
    row = next;
  }
  return row[b.length]!;
}

export function given(value: unknown): boolean {
  return value !== undefined && value !== false;
}

/** Refuses more than one of some flags. */
export function atMostOne<T extends FlagTable>(flags: Values<T>, ...names: (keyof T & string)[]): void {
  const [first, second] = names.filter((name) => given(flags[name]));
  if (second) throw new UsageError(`--${first} cannot be combined with --${second}`);
}
