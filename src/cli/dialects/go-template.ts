import { TransferError } from "../../lib/transfer-error.ts";

type Data = Record<string, string | boolean>;
type Value = string | number | boolean | Data | undefined;
type Expression = (dot: Value) => Value;
type Block = (dot: Value, depth: number) => string;

/** The text between two actions, or an action's words. */
type Token = { line: number; text: string; words?: undefined } | TemplateAction;

interface TemplateAction {
  line: number;
  words: string[];
}

interface Builtin {
  minArguments: number;
  maxArguments: number;
  apply(values: Value[]): Value;
}

const MAX_DEPTH = 100;
const MAX_CALLS = 100_000;
const MAX_OUTPUT = 16 * 1024 * 1024;

const OPEN = "{{";
const CLOSE = "}}";
const TRIMMING_OPEN = /^\{\{-\s/;
const TRIMMING_CLOSE = /\s-\}\}$/;
/** The length of `{{- ` and of ` -}}`. */
const TRIMMING_LENGTH = 4;
/** A quoted string, a raw string, a parenthesis, a bare word, or the end of the action. */
const WORD = /\s*("(?:[^"\\\n]|\\.)*"|`[^`]*`|[()]|[^\s()"`}]+|\}\})/y;
const COMMENT = /\/\*.*?\*\/(\s-)?\}\}/sy;
const INTEGER = /^-?\d+$/;
const ESCAPES: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&#34;", "'": "&#39;" };

const BUILTINS = new Map<string, Builtin>([
  ["eq", { minArguments: 2, maxArguments: Infinity, apply: ([first, ...others]) => others.includes(first) }],
  ["ne", { minArguments: 2, maxArguments: 2, apply: ([first, second]) => first !== second }],
  ["not", { minArguments: 1, maxArguments: 1, apply: ([value]) => !value }],
  ["and", { minArguments: 1, maxArguments: Infinity, apply: (values) => values.reduce((a, b) => a && b) }],
  ["or", { minArguments: 1, maxArguments: Infinity, apply: (values) => values.reduce((a, b) => a || b) }],
]);

const EMPTY: Block = () => "";

/**
 * Renders the part of Go's template language that upload pages use: `base` if it is defined, else the whole text.
 *
 * @throws {TransferError} with the line, for anything else.
 */
export function renderTemplate(source: string, data: Data): string {
  const render = new Parser(tokenize(source), Object.keys(data)).parse();
  return render(data, 0);
}

/** Turns tokens into the functions that render them. */
class Parser {
  readonly #tokens: Token[];
  /** The names that may follow a dot. */
  readonly #fields: string[];
  readonly #defined = new Map<string, Block>();
  readonly #references: { name: string; line: number }[] = [];
  #position = 0;
  #calls = 0;

  constructor(tokens: Token[], fields: string[]) {
    this.#tokens = tokens;
    this.#fields = fields;
  }

  parse(): Block {
    const top = this.#block(0);
    const stray = this.#peek();
    if (stray) refuse(stray.line, `{{${keywordOf(stray)}}} belongs to nothing`);
    for (const { name, line } of this.#references) {
      if (!this.#defined.has(name)) refuse(line, `template "${name}" is not defined`);
    }
    return this.#defined.get("base") ?? top;
  }

  #peek(): Token | undefined {
    return this.#tokens[this.#position];
  }

  /** Everything up to the next `else` or `end`. */
  #block(nesting: number): Block {
    const firstLine = this.#peek()?.line ?? 1;
    if (nesting > MAX_DEPTH) refuse(firstLine, "it is nested too deeply");
    const parts: Block[] = [];
    while (true) {
      const token = this.#peek();
      if (!token || endsBlock(token)) break;
      this.#position++;
      parts.push(token.words ? this.#action(token, nesting) : () => token.text);
    }
    return (dot, depth) => {
      let output = "";
      for (const part of parts) {
        if (output.length > MAX_OUTPUT) refuse(firstLine, "the page is too large");
        output += part(dot, depth);
      }
      return output;
    };
  }

  #action(action: TemplateAction, nesting: number): Block {
    if (isConditional(keywordOf(action))) return this.#conditional(action, nesting);
    if (keywordOf(action) === "define") return this.#define(action, nesting);
    if (keywordOf(action) === "template") return this.#templateCall(action);
    const value = this.#wholeExpression(action.words, action.line);
    return (dot) => toHtml(value(dot));
  }

  /** An `if` or `with`, up to its `end`. */
  #conditional({ words: [keyword, ...words], line }: TemplateAction, nesting: number): Block {
    const condition = this.#wholeExpression(words, line);
    const then = this.#block(nesting + 1);
    const otherwise = this.#elseAndEnd(line, nesting + 1);
    return (dot, depth) => {
      const value = condition(dot);
      if (!value) return otherwise(dot, depth + 1);
      return then(keyword === "with" ? value : dot, depth + 1);
    };
  }

  #elseAndEnd(openedAt: number, nesting: number): Block {
    const next = this.#peek();
    let otherwise = EMPTY;
    if (next?.words?.[0] === "else") {
      this.#position++;
      const words = next.words.slice(1);
      // `else if` and `else with` share their end with the first branch.
      if (isConditional(words[0])) return this.#conditional({ words, line: next.line }, nesting);
      if (words.length > 0) refuse(next.line, `else ${words[0]} is not supported`);
      otherwise = this.#block(nesting);
    }
    this.#end(openedAt);
    return otherwise;
  }

  #end(openedAt: number): void {
    const token = this.#peek();
    if (!token) refuse(openedAt, "{{end}} is missing");
    if (token.words?.join(" ") !== "end") refuse(token.line, "{{end}} is missing");
    this.#position++;
  }

  #define({ words: [, quoted = "", ...others], line }: TemplateAction, nesting: number): Block {
    if (nesting > 0 || others.length > 0) refuse(line, "define takes one name, at the top level");
    this.#defined.set(unquote(quoted, line), this.#block(1));
    this.#end(line);
    return EMPTY;
  }

  #templateCall({ words: [, quoted = "", ...others], line }: TemplateAction): Block {
    const name = unquote(quoted, line);
    const argument = others.length > 0 ? this.#wholeExpression(others, line) : () => undefined;
    this.#references.push({ name, line });
    return (dot, depth) => {
      this.#calls++;
      if (depth > MAX_DEPTH || this.#calls > MAX_CALLS) refuse(line, "templates call each other without end");
      const template = this.#defined.get(name)!;
      return template(argument(dot), depth + 1);
    };
  }

  #wholeExpression(words: string[], line: number): Expression {
    const value = this.#expression(words, line, 0);
    if (words.length > 0) refuse(line, `${words[0]} is not supported here`);
    return value;
  }

  /** Takes an expression off the front of `words`. */
  #expression(words: string[], line: number, depth: number): Expression {
    if (depth > MAX_DEPTH) refuse(line, "it is nested too deeply");
    const builtin = BUILTINS.get(words[0] ?? "");
    if (!builtin) return this.#operand(words, line, depth);
    const name = words.shift();
    const operands: Expression[] = [];
    while (words.length > 0 && words[0] !== ")") operands.push(this.#operand(words, line, depth));
    if (operands.length < builtin.minArguments || operands.length > builtin.maxArguments) {
      refuse(line, `${name} has the wrong number of values`);
    }
    return (dot) => builtin.apply(operands.map((operand) => operand(dot)));
  }

  #operand(words: string[], line: number, depth: number): Expression {
    const word = words.shift();
    if (word === undefined) refuse(line, "a value is missing");
    if (word === "(") {
      const inner = this.#expression(words, line, depth + 1);
      if (words.shift() !== ")") refuse(line, "a parenthesis is not closed");
      return inner;
    }
    if (word === ".") return (dot) => dot;
    const field = word.slice(1);
    if (word.startsWith(".") && this.#fields.includes(field)) return (dot) => fieldOf(dot, field, line);
    const constant = parseConstant(word, line);
    return () => constant;
  }
}

function keywordOf(token: Token): string | undefined {
  return token.words?.[0];
}

function isConditional(keyword: string | undefined): boolean {
  return keyword === "if" || keyword === "with";
}

function endsBlock(token: Token): boolean {
  return keywordOf(token) === "else" || keywordOf(token) === "end";
}

function fieldOf(dot: Value, field: string, line: number): Value {
  if (dot === undefined) return undefined;
  if (typeof dot !== "object") refuse(line, `.${field} is out of reach here`);
  return dot[field];
}

function toHtml(value: Value = ""): string {
  // Go prints a struct as its values in braces.
  const text = typeof value === "object" ? `{${Object.values(value).join(" ")}}` : String(value);
  return text.replace(/[&<>"']/g, (character) => ESCAPES[character]!);
}

function parseConstant(word: string, line: number): Value {
  if (word.startsWith('"') || word.startsWith("`")) return unquote(word, line);
  if (word === "true") return true;
  if (word === "false") return false;
  if (INTEGER.test(word)) return Number(word);
  return refuse(line, `${word} is not supported`);
}

function unquote(word: string, line: number): string {
  if (word.startsWith("`")) return word.slice(1, -1);
  try {
    if (word.startsWith('"')) return JSON.parse(word);
  } catch {
    // Refused below.
  }
  return refuse(line, `${word || "nothing"} is not a string that can be read`);
}

/** Splits a template into text and actions, drops comments, and trims where `{{-` and `-}}` ask for it. */
function tokenize(source: string): Token[] {
  const tokens: Token[] = [];
  let index = 0;
  let line = 1;
  let trimStart = false;
  while (index < source.length) {
    const found = source.indexOf(OPEN, index);
    const open = found < 0 ? source.length : found;
    const trimEnd = TRIMMING_OPEN.test(source.slice(open, open + TRIMMING_LENGTH));
    const untrimmed = source.slice(index, open);
    let text = untrimmed;
    if (trimStart) text = text.trimStart();
    if (trimEnd) text = text.trimEnd();
    tokens.push({ line, text });
    if (found < 0) break;

    line += countNewlines(untrimmed);
    const { words, end } = readAction(source, open + (trimEnd ? TRIMMING_LENGTH : OPEN.length), line);
    trimStart = TRIMMING_CLOSE.test(source.slice(end - TRIMMING_LENGTH, end));
    // The minus sign of `-}}` has been read as a word.
    if (words) tokens.push({ line, words: trimStart ? words.slice(0, -1) : words });
    line += countNewlines(source.slice(open, end));
    index = end;
  }
  return tokens;
}

/** Reads up to and including `}}`. A comment has no words. */
function readAction(source: string, start: number, line: number): { words?: string[]; end: number } {
  COMMENT.lastIndex = start;
  if (COMMENT.test(source)) return { end: COMMENT.lastIndex };
  const words: string[] = [];
  WORD.lastIndex = start;
  while (true) {
    const word = WORD.exec(source)?.[1];
    if (word === undefined) refuse(line, "the action is not closed");
    if (word === CLOSE) return { words, end: WORD.lastIndex };
    words.push(word);
  }
}

function countNewlines(text: string): number {
  return text.split("\n").length - 1;
}

function refuse(line: number, reason: string): never {
  throw new TransferError(500, "bad_template", `Cannot use the template: line ${line}: ${reason}`);
}
