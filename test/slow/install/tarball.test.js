import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, it } from "node:test";
import { publint } from "publint";
import { curl } from "../../support/clients.js";
import { documentOf } from "../../support/docs.js";
import { assertAnnouncesOverTls, assertKnowsItsName, assertMovesFiles } from "./support/checks.js";
import { startRegistry } from "./support/servers.js";
import { emptyFolder, emptyProject, freshClone, linesUnder, manifest, README, Shell } from "./support/shell.js";

const [pack, install, bunx] = linesUnder("From a tarball", 3);
const [installInProject] = linesUnder("As a library", 4);
const registry = await startRegistry({ after });

describe("the tarball of a fresh clone", () => {
  const { version, exports } = manifest("package.json");
  let clone;
  let tarball;

  before(async () => {
    clone = await freshClone();
    tarball = join(clone, `pipedrop-${version}.tgz`);
    await new Shell(clone).run(pack);
  });

  it("is sound", async () => {
    const { messages } = await publint({ pack: { tarball: new Uint8Array(readFileSync(tarball)).buffer } });
    assert.deepEqual(messages.filter(({ type }) => type !== "suggestion"), []);
    assert.ok(Object.values(exports).flatMap(Object.values).every((path) => existsSync(join(clone, path))));
  });

  it("installs as a command", async (t) => {
    assert.ok(README.includes(`${pack} && ${install}`));
    const installer = new Shell(clone, registry.env());
    await installer.run(install);

    const shell = new Shell(emptyFolder(), installer.env);
    await assertMovesFiles(t, shell, "pipedrop send README.md");
    await assertKnowsItsName(shell, join(installer.prefix, "bin/pipedrop"));
    await assertAnnouncesOverTls(t, shell, "pipedrop send README.md");
  });

  it("runs under bunx", async (t) => {
    assert.ok(README.includes(bunx));
    await assertMovesFiles(t, new Shell(clone, registry.env()), bunx);
  });

  it("installs in a project, where the library's examples run", async (t) => {
    const shell = new Shell(emptyProject(), { ...registry.env(), TARBALL: tarball });
    await shell.run(installInProject);
    await assertMovesFiles(t, shell, "npx pipedrop send README.md");

    const [sending, encrypting, receiving] = await Promise.all(
      [...documentOf("docs/reference/library.md").matchAll(/```js\n(.*?)```/gs)].map(async ([, input]) => {
        const example = shell.launch(t, "node --input-type=module", { input });
        const [url] = await example.stdout.until(/\S+(?=\n)/);
        return { ...example, url };
      }),
    );
    assert.deepEqual([(await curl(sending.url)).text, await sending.exited], [README, 0]);
    await shell.run(`npx pipedrop get '${encrypting.url}' copy.md`);
    assert.equal(readFileSync(join(shell.cwd, "copy.md"), "utf8"), README);
    assert.equal((await curl(["-T", "-", `${receiving.url}a.md`], { input: "a\nb\n" })).text, "2\n");
    assert.equal((await curl(["-d", "text", receiving.url])).status, 415);
  });

  it("has a counterpart that Deno would publish", async () => {
    await new Shell(clone).run("deno publish --dry-run --allow-dirty");
  });
});
