/**
 * The syntax of Amazon's shared files, as botocore reads it with Python's `configparser`. What botocore refuses is
 * refused. Three things that it would take into a value, and so spoil it, have their plain meaning: a remark after the
 * value, quotes round it, and a setting that is indented below it.
 */

/** Values by name, in lower case. One that is indented below `s3 =` has a name such as `s3.addressing_style`. */
export type Settings = Map<string, string>;

/** The sections by title. A line may hold a secret, so an error gives only its number. */
export function parseIni(text: string, path: string): Map<string, Settings> {
  const sections = new Map<string, Settings>();
  let section: Settings | undefined;
  /** The setting to which lines belong that are indented further. */
  let last: { name: string; indent: number } | undefined;

  for (const [index, whole] of text.split(/\r\n?|\n/).entries()) {
    const problem = (what: string) => new Error(`line ${index + 1} of "${path}" ${what}`);
    const line = whole.replace(/(^|\s)[#;].*/, "").trim();
    if (!line) continue;
    const indent = whole.search(/\S/);
    const parent = last && indent > last.indent ? last.name : undefined;
    const parentValue = parent && section!.get(parent);

    if (parent && !parentValue) {
      const [, key, value] = line.match(/^(.*?)\s*=\s*(.*)/) ?? [];
      if (key === undefined) throw problem("is indented below a setting without a value, and is not NAME = VALUE");
      section!.set(`${parent}.${key.toLowerCase()}`, unquote(value!));
    } else if (parent && !/^\w+\s*(=|:\s)/.test(line)) {
      section!.set(parent, `${parentValue}\n${line}`);
    } else if (/^\[.+\]/.test(line)) {
      const title = line.slice(1, line.lastIndexOf("]")).trim();
      if (sections.has(title) && title !== "DEFAULT") throw problem("repeats a section");
      sections.set(title, section = sections.get(title) ?? new Map());
      last = undefined;
    } else {
      const [, key, value] = line.match(/^([^=:]+?)\s*[=:]\s*(.*)/) ?? [];
      if (key === undefined) throw problem("is neither a [section] nor NAME = VALUE");
      if (!section) throw problem("comes before the first [section]");
      last = { name: key.toLowerCase(), indent };
      if (section.has(last.name)) throw problem("repeats a setting");
      section.set(last.name, unquote(value!));
    }
  }
  const defaults = sections.get("DEFAULT") ?? new Map();
  return new Map([...sections].map(([title, settings]) => [title, overlay(defaults, settings)]));
}

/** The settings of both. One of `upper` replaces that of its name, with all that is indented below that. */
export function overlay(lower: Settings = new Map(), upper: Settings = new Map()): Settings {
  return new Map([...[...lower].filter(([name]) => !upper.has(name.split(".")[0]!)), ...upper]);
}

export function unquote(text: string): string {
  return text.replace(/^(["'])(.*)\1$/, "$2");
}
