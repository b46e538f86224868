import assert from "node:assert/strict";
import { cpSync, existsSync, readFileSync, symlinkSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import process from "node:process";
import { before, describe, it } from "node:test";
import { publint } from "publint";
import { curl } from "../support/clients.js";
import { filesIn, noise, scratch } from "../support/data.js";
import { documentOf, rowsUnder } from "../support/docs.js";
import { binary, ROOT } from "../support/paths.js";
import { LOOPBACK } from "../support/pipedrop.js";
import { run } from "../support/processes.js";
import { SYSTEM_NODE } from "../support/runtimes.js";
import { launchGroup } from "../support/sockets.js";

const README = documentOf("README.md");
const INSTALLING = documentOf("docs/installing.md");
const manifest = (name) => JSON.parse(documentOf(name));

/** The machine's own Node, with Deno and Bun beside it. Packages come from npm's cache where they can. */
const tools = scratch();
for (const name of ["deno", "bun", "bunx"]) symlinkSync(binary(name), join(tools, name));
const env = {
  PATH: [tools, dirname(SYSTEM_NODE), process.env.PATH].join(delimiter),
  npm_config_prefer_offline: "true",
  npm_config_prefix: scratch(),
};

async function sh(line, cwd) {
  const { status, stdout, stderr } = await run(["sh", "-c", line], { cwd, env });
  assert.equal(status, 0, `${line}\n${stdout}${stderr}`);
}

/** Runs a shell line that serves, on loopback, and gives the process with its `url`. */
async function serving(t, line, cwd, options) {
  const withPort = line.replace(/ (send|receive|exec|redirect) /, ` $1 ${LOOPBACK.join(" ")} `);
  const server = launchGroup(t, ["sh", "-c", withPort], { cwd, ...options, env: { ...env, ...options?.env } });
  return { ...server, url: (await server.stderr.until(/http:\/\/127\S+(?=\n)/))[0] };
}

/** Runs a line that ends in `send README.md`, and then the same way of starting pipedrop with `receive`. */
async function assertMovesFiles(t, line, cwd) {
  const sender = await serving(t, line, cwd);
  assert.equal((await curl(sender.url)).text, README);
  assert.equal(await sender.exited, 0);
  const inbox = scratch();
  const receiver = await serving(t, line.replace(/send README\.md$/, `receive ${inbox}`), cwd);
  await curl(["-T", join(ROOT, "README.md"), receiver.url]);
  assert.equal(await receiver.exited, 0);
  assert.deepEqual(filesIn(inbox), { "README.md": README });
}

describe("from a fresh clone", () => {
  const clone = scratch();
  const lines = Object.fromEntries(rowsUnder(INSTALLING, "Installing"));
  const tarball = join(clone, `pipedrop-${manifest("package.json").version}.tgz`);
  const project = () => scratch({ "package.json": '{ "type": "module" }', "README.md": README });

  before(async () => {
    const unwanted = /[\\/](\.git|node_modules|dist|\.wrangler)$|\.tgz$/;
    cpSync(ROOT, clone, { recursive: true, filter: (path) => !unwanted.test(path) });
    await sh("git init -q && git add -A && git -c user.name=test -c user.email=test@example.com commit -qm all", clone);
  });

  for (const way of ["try it with Deno", "try it with Node"]) {
    it(`one line does all it takes to ${way}`, async (t) => {
      assert.ok(README.includes(lines[way]));
      await assertMovesFiles(t, lines[way], clone);
    });
  }

  it("the tarball is sound, and installs as a command", async (t) => {
    await sh(lines["make a tarball"], clone);
    const { messages } = await publint({ pack: { tarball: new Uint8Array(readFileSync(tarball)).buffer } });
    assert.deepEqual(messages.filter(({ type }) => type !== "suggestion"), []);
    await sh(lines["install the command from that"], clone);
    await assertMovesFiles(t, `${env.npm_config_prefix}/bin/pipedrop send README.md`, clone);
  });

  it("bunx runs the tarball", async (t) => {
    assert.ok(README.includes(lines["try that with Bun"]));
    await assertMovesFiles(t, `TMPDIR=${scratch()} ${lines["try that with Bun"]}`, clone);
  });

  it("a git URL installs in a project", async (t) => {
    const cwd = project();
    await sh(`npm install git+file://${clone}`, cwd);
    await assertMovesFiles(t, "npx pipedrop send README.md", cwd);
  });

  it("the tarball installs in a project, where the library's examples run and its types need only Node's", async (t) => {
    const cwd = project();
    await sh(`npm install ${tarball}`, cwd);
    await assertMovesFiles(t, "npx pipedrop send README.md", cwd);

    const [sending, receiving] = await Promise.all(
      [...documentOf("docs/library.md").matchAll(/```js\n(.*?)```/gs)].map(async ([, input]) => {
        const example = launchGroup(t, [SYSTEM_NODE, "--input-type=module"], { cwd, input });
        return { ...example, url: (await example.stdout.until(/\S+(?=\n)/))[0] };
      }),
    );
    assert.deepEqual([(await curl(sending.url)).text, await sending.exited], [README, 0]);
    assert.equal((await curl(["-T", "-", `${receiving.url}a.md`], { input: "a\nb\n" })).text, "2\n");
    assert.equal((await curl(["-d", "text", receiving.url])).status, 415);

    const imports = ["", "/host", "/cloudflare"].map((path, index) => `export * as m${index} from 'pipedrop${path}';`);
    const tsc = `${join(ROOT, "node_modules/.bin/tsc")} --noEmit --strict --module nodenext`;
    const node = `--types node --typeRoots ${join(ROOT, "node_modules/@types")}`;
    await sh(`echo "${imports[0]}${imports[2]}" > web.ts && ${tsc} web.ts`, cwd);
    await sh(`echo "${imports[1]}" > host.ts && ${tsc} ${node} host.ts`, cwd);
  });

  it("Deno has the same exports and version as npm, and would publish them", async () => {
    const [npm, deno] = [manifest("package.json"), manifest("deno.json")];
    const built = (path) => ({
      types: path.replace(/\.(.*)\.ts/, "./dist$1.d.ts"),
      default: `./dist${path.slice(1, -2)}js`,
    });
    assert.deepEqual(
      npm.exports,
      Object.fromEntries(Object.entries(deno.exports).map(([key, path]) => [key, built(path)])),
    );
    assert.equal(npm.version, deno.version);
    assert.ok(Object.values(npm.exports).flatMap(Object.values).every((path) => existsSync(join(clone, path))));
    await sh("deno publish --dry-run --allow-dirty", clone);
  });
});

describe("Deno needs just the documented permissions for", () => {
  const [, base] = INSTALLING.match(/```text\n(--allow-net.*)\n/);
  const content = noise(2 ** 20);

  for (
    const [command, extra] of rowsUnder(INSTALLING, "Deno's permissions").filter(([first]) =>
      /^(send|re|exec)/.test(first)
    )
  ) {
    it(command, async (t) => {
      const cwd = scratch({ "FILE": content, "DIR/a": content, "TMP/.keep": "" });
      const common = /--allow-env( |$)/.test(extra) ? base.replace(/--allow-env\S+/, "") : base;
      const allowed = `${common} ${extra.replace("nothing", "")}`.replace("HOST", "127.0.0.1");
      const main = `--config ${join(ROOT, "deno.json")} ${join(ROOT, "src/cli/main.ts")}`;
      const server = await serving(t, `deno run --no-prompt ${allowed} ${main} ${command}`, cwd, {
        input: content,
        env: { TMPDIR: join(cwd, "TMP") },
      });
      const upload = /^(receive|exec)/.test(command) ? ["-d", "text"] : [];
      const { status, exit, body } = await curl([...upload, server.url]);
      assert.deepEqual([status, exit], [command.startsWith("redirect") ? 303 : 200, 0], server.stderr.text);
      if (command.startsWith("send")) assert.ok(body.includes(content));
      assert.equal(await server.exited, 0, server.stderr.text);
    });
  }
});
