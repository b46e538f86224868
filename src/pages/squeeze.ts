const GAP = /(?:\s|\/\/.*|\/\*[^]*?\*\/)+/y;
const PATTERN = /\/(?:\\.|\[(?:\\.|[^\]\\])*\]|[^/\\[])+\/\w*/y;
const TEMPLATE_PART = /[`}](?:\\[^]|\$(?!\{)|[^`\\$])*(?:`|\$\{)/y;
const OTHER = /[\w$]+|"(?:\\[^]|[^"\\])*"|'(?:\\[^]|[^'\\])*'|[^]/y;

/**
 * JavaScript without its comments and needless white space, which make up a fifth of the upload page. The source must
 * end its statements with semicolons, and begin none with a regular expression.
 */
export function squeeze(source: string): string {
  /** For each brace that is open, whether it belongs to a template. */
  const braces: boolean[] = [];
  let output = "";
  let last = "";
  let at = 0;
  const read = (pattern: RegExp) => {
    pattern.lastIndex = at;
    const token = pattern.exec(source)?.[0] ?? "";
    at += token.length;
    return token;
  };
  while (at < source.length) {
    const spaced = read(GAP) !== "";
    const next = source[at];
    const inTemplate = next === "`" || next === "}" && braces.pop();
    const divides = /[\w$)\]"'`]$/.test(last) && !/^(return|typeof|void|case|else|in|of)$/.test(last);
    const token = inTemplate ? read(TEMPLATE_PART) : next === "/" && !divides && read(PATTERN) || read(OTHER);
    if (token === "{" || inTemplate && token.endsWith("${")) braces.push(token !== "{");
    if (spaced && /^([\w$/]{2}|\+\+|--|\d\.)$/.test(last.slice(-1) + token.charAt(0))) output += " ";
    output += last = token;
  }
  return output;
}
