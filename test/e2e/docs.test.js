import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { it } from "node:test";
import { DIALECTS, loadCommands } from "../../src/cli/commands.ts";
import { aliasesOf } from "../../src/cli/flags.ts";
import { spell } from "../../src/cli/help.ts";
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
      ? rowsUnder(documentOf("docs/switching.md"), `Flags of ${name}`)
      : [name, ...Object.keys(command.groups).slice(1)].flatMap((part) =>
        rowsUnder(documentOf("docs/commands.md"), part)
      );
    assert.deepEqual(rows.map(([first]) => first).filter((first) => first.startsWith("-")), spellings);
    for (const alias of flags.flatMap(([, flag]) => aliasesOf(flag).long)) {
      assert.ok(rows.join().includes(`--${alias}`), alias);
    }
    const { status, stdout } = await pipedrop(NODE, [name, "-h"]);
    assert.deepEqual([status, spellings.filter((spelling) => !stdout.includes(spelling))], [0, []]);
  });
}

it("the library's page names every export", async () => {
  for (const [entry, path] of [["pipedrop", "mod.ts"], ["pipedrop/host", "src/host/mod.ts"]]) {
    const listed = rowsUnder(documentOf("docs/library.md"), `\`${entry}\``).map(([first]) => first.match(/\w+/)[0]);
    assert.deepEqual(listed.sort(), Object.keys(await import(join(ROOT, path))).sort());
  }
});

it("every link between pages leads somewhere, and the README lists each page", () => {
  const pages = readdirSync(join(ROOT, "docs")).filter((name) => name.endsWith(".md")).map((name) => `docs/${name}`);
  const anchor = (heading) => heading.toLowerCase().replace(/^#+ |[^\w -]/g, "").replaceAll(" ", "-");
  for (const page of ["README.md", ...pages]) {
    for (const [link, path, part] of documentOf(page).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)) {
      const target = path ? join(dirname(page), path) : page;
      assert.ok(existsSync(join(ROOT, target)), `${page}: ${link}`);
      if (part) assert.ok(documentOf(target).match(/^#+ .*/gm).map(anchor).includes(part), `${page}: ${link}`);
    }
  }
  assert.deepEqual(pages.filter((page) => !documentOf("README.md").includes(`](${page})`)), []);
});
