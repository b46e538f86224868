import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { it } from "node:test";
import { DIALECTS, loadCommands } from "../../src/cli/commands.ts";
import { aliasesOf } from "../../src/cli/flags.ts";
import { spell } from "../../src/cli/help.ts";
import { filesIn } from "../support/data.js";
import { documentOf, rowsUnder } from "../support/docs.js";
import { ROOT } from "../support/paths.js";
import { pipedrop } from "../support/pipedrop.js";
import { NODE } from "../support/runtimes.js";

for (const command of await loadCommands()) {
  const { name } = command.meta;
  it(`the help and the docs list exactly the flags of ${name}`, async () => {
    const flags = Object.entries(command.args);
    const spellings = flags.map(([long, flag]) => spell(long, flag));
    const rows = DIALECTS.includes(name)
      ? rowsUnder(documentOf("docs/reference/compatibility.md"), `Flags of ${name}`)
      : [name, ...Object.keys(command.groups).slice(1)].flatMap((part) =>
        rowsUnder(documentOf("docs/reference/commands.md"), part)
      );
    assert.deepEqual(rows.map(([first]) => first).filter((first) => first.startsWith("-")), spellings);
    for (const alias of flags.flatMap(([, flag]) => aliasesOf(flag).long)) {
      assert.ok(rows.join().includes(`--${alias}`), alias);
    }
    const { status, stdout } = await pipedrop(NODE, [name, "-h"]);
    assert.deepEqual([status, spellings.filter((spelling) => !stdout.includes(spelling))], [0, []]);
  });
}

const LIBRARY = documentOf("docs/reference/library.md");
const ENTRIES = {
  "pipedrop": "mod.ts",
  "pipedrop/encryption": "src/app/encrypted/mod.ts",
  "pipedrop/host": "src/host/mod.ts",
  "pipedrop/cloudflare": "src/cloudflare/mod.ts",
  "pipedrop/s3": "src/s3/mod.ts",
};
const PAGES = readdirSync(join(ROOT, "docs"), { recursive: true })
  .filter((name) => name.endsWith(".md"))
  .map((name) => `docs/${name}`);
const SOURCE = Object.values(filesIn(join(ROOT, "src"))).join("\n");

const captures = (text, pattern) => [...text.matchAll(pattern)].map(([, captured]) => captured);

/** The members of an interface of the source, with those that it inherits. */
function membersOf(type) {
  const declaration = new RegExp(`^export interface ${type}(?: extends (.*))? \\{(\\}|[^]*?^\\})`, "m");
  const [, parents, body] = SOURCE.match(declaration);
  const inherited = parents?.split(", ").flatMap(membersOf) ?? [];
  return [...inherited, ...captures(body, /^ {2}(\w+)/gm)];
}

/** The options that an export takes. A class has none. */
function optionsOf(name) {
  const signature = SOURCE.match(new RegExp(`^export (?:async )?function\\*? ${name}\\([^]*?\\{$`, "m"))?.[0] ?? "";
  return captures(signature, /\b(?:options|limits)\??: (\w+)/g).flatMap(membersOf);
}

/** The options that the library's page explains, in every section whose heading names the export. */
function documentedOptionsOf(name) {
  const sections = LIBRARY.split(/^#+ /m).filter((section) => section.split("\n")[0].includes(`\`${name}\``));
  return sections.flatMap((section) => captures(section, /^- `(\w+)`: /gm));
}

for (const [entry, path] of Object.entries(ENTRIES)) {
  it(`the library's page has exactly the exports of ${entry}, and their options`, async () => {
    const names = Object.keys(await import(join(ROOT, path))).sort();
    const listed = rowsUnder(LIBRARY, `\`${entry}\``).map(([first]) => first.match(/\w+/)[0]);
    assert.deepEqual(listed.sort(), names);
    for (const name of names) {
      assert.deepEqual({ [name]: documentedOptionsOf(name).sort() }, { [name]: optionsOf(name).sort() });
    }
  });
}

for (const page of ["docs/guides/troubleshooting.md", "docs/reference/messages.md"]) {
  it(`the messages that ${page} quotes are the program's`, () => {
    const quotes = captures(documentOf(page).replace(/\n */g, " "), /"(.*?)"/g);
    assert.ok(quotes.length > 0);
    assert.deepEqual(quotes.filter((quote) => !SOURCE.includes(quote)), []);
  });
}

it("every link between pages leads somewhere, and the README lists each page", () => {
  const anchor = (heading) => heading.toLowerCase().replace(/^#+ |[^\w -]/g, "").replaceAll(" ", "-");
  for (const page of ["README.md", ...PAGES]) {
    for (const [link, path, part] of documentOf(page).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)) {
      const target = path ? join(dirname(page), path) : page;
      assert.ok(existsSync(join(ROOT, target)), `${page}: ${link}`);
      if (part) assert.ok(documentOf(target).match(/^#+ .*/gm).map(anchor).includes(part), `${page}: ${link}`);
    }
  }
  assert.deepEqual(PAGES.filter((page) => !documentOf("README.md").includes(`](${page})`)), []);
});
