import { TransferError } from "../../lib/transfer-error.ts";

type Data = Record<string, string | boolean>;
type Value = string | number | boolean | Data | undefined;
type Expression = (dot: Value) => Value;
type Block = (dot: Value, depth: number) => string;

/** An action's words, or the text between two actions. */
interface Piece {
  line: number;
  text?: string;
  words?: string[];
}

const MAX_DEPTH = 100;
const MAX_STEPS = 100_000;
const MAX_OUTPUT = 16 * 1024 * 1024;
const WORD = /\s*("(?:[^"\\\n]|\\.)*"|`[^`]*`|[()]|[^\s()"`}]+|\}\})/y;
const COMMENT = /\/\*.*?\*\/(\s-)?\}\}/sy;
const ESCAPES: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&#34;", "'": "&#39;" };

const FUNCTIONS = new Map<string, [least: number, most: number, apply: (values: Value[]) => Value]>([
  ["eq", [2, Infinity, ([first, ...others]) => others.includes(first)]],
  ["ne", [2, 2, ([first, second]) => first !== second]],
  ["not", [1, 1, ([value]) => !value]],
  ["and", [1, Infinity, (values) => values.reduce((result, value) => result && value)]],
  ["or", [1, Infinity, (values) => values.reduce((result, value) => result || value)]],
]);

function refuse(line: number, reason: string): never {
  throw new TransferError(500, "bad_template", `Cannot use the template: line ${line}: ${reason}`);
}

/**
 * Renders the part of Go's template language that upload pages use: `base` if it is defined, else the whole text.
 *
 * @throws {TransferError} with the line, for anything else.
 */
export function renderTemplate(source: string, data: Data): string {
  const pieces = scan(source);
  const defined = new Map<string, Block>();
  const called: [name: string, line: number][] = [];
  let position = 0;
  let steps = 0;

  function operand(words: string[], line: number, depth: number): Expression {
    const word = words.shift() ?? refuse(line, "a value is missing");
    if (word === "(") {
      const inner = expression(words, line, depth + 1);
      return words.shift() === ")" ? inner : refuse(line, "a parenthesis is not closed");
    }
    if (word === ".") return (dot) => dot;
    if (word.startsWith(".") && Object.hasOwn(data, word.slice(1))) {
      return (dot) =>
        typeof dot === "object"
          ? dot[word.slice(1)]
          : dot === undefined
          ? dot
          : refuse(line, `${word} is out of reach here`);
    }
    const constant = /^["`]/.test(word)
      ? unquote(word, line)
      : /^(true|false|-?\d+)$/.test(word)
      ? JSON.parse(word.replace(/^(-?)0+\B/, "$1"))
      : undefined;
    return constant === undefined ? refuse(line, `${word} is not supported`) : () => constant;
  }

  function expression(words: string[], line: number, depth: number): Expression {
    if (depth > MAX_DEPTH) refuse(line, "it is nested too deeply");
    const known = FUNCTIONS.get(words[0]!);
    if (!known) return operand(words, line, depth);
    const name = words.shift();
    const [least, most, apply] = known;
    const operands: Expression[] = [];
    while (words.length > 0 && words[0] !== ")") operands.push(operand(words, line, depth));
    if (operands.length < least || operands.length > most) refuse(line, `${name} has the wrong number of values`);
    return (dot) => apply(operands.map((value) => value(dot)));
  }

  function whole(words: string[], line: number): Expression {
    const value = expression(words, line, 0);
    return words.length === 0 ? value : refuse(line, `${words[0]} is not supported here`);
  }

  function expectEnd(opened: number): void {
    const piece = pieces[position++];
    if (piece?.words?.join(" ") !== "end") refuse(piece?.line ?? opened, "{{end}} is missing");
  }

  /** An `if` or `with`, up to its `end`. `else if` and `else with` share that end. */
  function branch([keyword, ...words]: string[], line: number, nesting: number): Block {
    const condition = whole(words, line);
    const then = block(nesting + 1);
    const next = pieces[position];
    let otherwise: Block = () => "";
    const chained = next?.words?.[0] === "else" && next.words.length > 1;
    if (next?.words?.[0] === "else") {
      position++;
      if (chained && !/^(if|with)$/.test(next.words[1]!)) refuse(next.line, `else ${next.words[1]} is not supported`);
      otherwise = chained ? branch(next.words.slice(1), next.line, nesting + 1) : block(nesting + 1);
    }
    if (!chained) expectEnd(line);
    return (dot, depth) => {
      const value = condition(dot);
      return value ? then(keyword === "with" ? value : dot, depth + 1) : otherwise(dot, depth + 1);
    };
  }

  function action(words: string[], line: number, nesting: number): Block {
    const [keyword, quoted = "", ...others] = words;
    if (keyword === "if" || keyword === "with") return branch(words, line, nesting);
    if (keyword === "define") {
      if (nesting > 0 || others.length > 0) refuse(line, "define takes one name, at the top level");
      defined.set(unquote(quoted, line), block(1));
      expectEnd(line);
      return () => "";
    }
    if (keyword === "template") {
      const name = unquote(quoted, line);
      const argument = others.length > 0 ? whole(others, line) : () => undefined;
      called.push([name, line]);
      return (dot, depth) =>
        depth > MAX_DEPTH || ++steps > MAX_STEPS
          ? refuse(line, "templates call each other without end")
          : defined.get(name)!(argument(dot), depth + 1);
    }
    const value = whole(words, line);
    return (dot) => {
      const result = value(dot) ?? "";
      const text = typeof result === "object" ? `{${Object.values(result).join(" ")}}` : String(result);
      return text.replace(/[&<>"']/g, (character) => ESCAPES[character]!);
    };
  }

  /** Everything up to the next `else` or `end`. */
  function block(nesting: number): Block {
    const blocks: Block[] = [];
    const first = pieces[position]?.line ?? 1;
    if (nesting > MAX_DEPTH) refuse(first, "it is nested too deeply");
    for (let piece; (piece = pieces[position]) && !/^(else|end)$/.test(piece.words?.[0] ?? "");) {
      const { text = "", words, line } = piece;
      position++;
      blocks.push(words ? action(words, line, nesting) : () => text);
    }
    return (dot, depth) =>
      blocks.reduce(
        (page, part) => page.length > MAX_OUTPUT ? refuse(first, "the page is too large") : page + part(dot, depth),
        "",
      );
  }

  const top = block(0);
  const stray = pieces[position];
  if (stray) refuse(stray.line, `{{${stray.words![0]}}} belongs to nothing`);
  for (const [name, line] of called) if (!defined.has(name)) refuse(line, `template "${name}" is not defined`);
  return (defined.get("base") ?? top)(data, 0);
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
function scan(source: string): Piece[] {
  const pieces: Piece[] = [];
  let line = 1;
  let trimNext = false;
  for (let index = 0; index < source.length;) {
    const start = index;
    const found = source.indexOf("{{", index);
    const open = found < 0 ? source.length : found;
    const trimBefore = /^\{\{-\s/.test(source.slice(open, open + 4));
    let text = source.slice(start, open);
    const here = line + text.split("\n").length - 1;
    if (trimNext) text = text.trimStart();
    pieces.push({ line, text: trimBefore ? text.trimEnd() : text });
    if (found < 0) break;

    COMMENT.lastIndex = WORD.lastIndex = open + (trimBefore ? 4 : 2);
    if (COMMENT.test(source)) index = COMMENT.lastIndex;
    else {
      const words = [];
      for (let word; (word = WORD.exec(source)?.[1]) !== "}}";) {
        words.push(word ?? refuse(here, "the action is not closed"));
      }
      index = WORD.lastIndex;
      if (/\s-$/.test(source.slice(index - 4, index - 2))) words.pop();
      pieces.push({ line: here, words });
    }
    trimNext = /\s-$/.test(source.slice(index - 4, index - 2));
    line += source.slice(start, index).split("\n").length - 1;
  }
  return pieces;
}
