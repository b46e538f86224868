// A user's shell, in which the documented lines run as they are written.
import assert from "node:assert/strict";
import { cpSync, symlinkSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import process from "node:process";
import { scratch } from "../../../support/data.js";
import { documentOf } from "../../../support/docs.js";
import { binary, ROOT } from "../../../support/paths.js";
import { LOOPBACK } from "../../../support/pipedrop.js";
import { run } from "../../../support/processes.js";
import { SYSTEM_NODE } from "../../../support/runtimes.js";
import { launchGroup } from "../../../support/sockets.js";

export const README = documentOf("README.md");
export const INSTALLING = documentOf("docs/guides/installing.md");
export const manifest = (name) => JSON.parse(documentOf(name));

/** The shell lines under a heading of docs/guides/installing.md. There must be `count`, so that none goes untested. */
export function linesUnder(heading, count) {
  const section = INSTALLING.split(/^#+ /m).find((text) => text.startsWith(`${heading}\n`));
  const lines = [...section.matchAll(/```sh\n(.*?)\n```/gs)].flatMap(([, block]) => block.split("\n"));
  assert.equal(lines.length, count, heading);
  return lines;
}

/** A folder with nothing of pipedrop's in it but a file to send. */
export const emptyFolder = (files) => scratch({ "README.md": README, ...files });

/** An npm project with no dependencies yet. */
export const emptyProject = () => emptyFolder({ "package.json": '{ "type": "module" }' });

/** The work tree as a git repository of its own, with nothing installed or built. */
export async function freshClone() {
  const clone = scratch();
  const unwanted = /[\\/](\.git|node_modules|dist|\.wrangler)$|\.tgz$/;
  cpSync(ROOT, clone, { recursive: true, filter: (path) => !unwanted.test(path) });
  const commit = "git -c user.name=test -c user.email=test@example.com commit -qm all";
  await new Shell(clone).run(`git init -q && git add -A && ${commit}`);
  return clone;
}

const tools = scratch();
for (const name of ["deno", "bun", "bunx"]) symlinkSync(binary(name), join(tools, name));

/** Under `npm test`, this repository's settings and tools are in the environment, where a user would not have them. */
const NPM_RUN_VARIABLES = Object.keys(process.env).filter((name) => /^npm_(?!config_(registry|cache)$)/.test(name));
const SYSTEM_PATH = process.env.PATH.split(delimiter).filter((folder) => !folder.includes("node_modules"));

/** Has the machine's own Node, with Deno and Bun beside it. What it installs globally goes to `prefix`, on its PATH. */
export class Shell {
  prefix = scratch();

  constructor(cwd, env = {}) {
    this.cwd = cwd;
    this.env = {
      ...Object.fromEntries(NPM_RUN_VARIABLES.map((name) => [name, undefined])),
      PATH: [join(this.prefix, "bin"), tools, dirname(SYSTEM_NODE), ...SYSTEM_PATH].join(delimiter),
      // bunx keeps what it has installed here.
      TMPDIR: scratch(),
      // npm may need them to reach its registry.
      NODE_EXTRA_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS,
      DENO_INSTALL_ROOT: this.prefix,
      DENO_NO_UPDATE_CHECK: "1",
      npm_config_prefix: this.prefix,
      npm_config_prefer_offline: "true",
      npm_config_update_notifier: "false",
      npm_config_audit: "false",
      ...env,
    };
  }

  /** Runs a line that must succeed, and gives its stdout. */
  async run(line) {
    const { status, stdout, stderr } = await run(["sh", "-c", line], { cwd: this.cwd, env: this.env });
    assert.equal(status, 0, `${line}\n${stdout}${stderr}`);
    return stdout;
  }

  /** Starts a line, which is ended with the test. `prefix` goes before the shell. */
  launch(t, line, { prefix = [], ...options } = {}) {
    return launchGroup(t, [...prefix, "sh", "-c", line], { cwd: this.cwd, env: this.env, ...options });
  }

  /** Starts a line that serves, on loopback, and gives the process with its `url`. */
  async serve(t, line, options) {
    const withPort = line.replace(/ (send|receive|exec|redirect|relay)(?= |$)/, ` $1 ${LOOPBACK.join(" ")}`);
    const server = this.launch(t, withPort, options);
    // The link has a line to itself, unlike the URLs that Deno prints as it downloads.
    const [url] = await server.stderr.until(/(?<=^\s*)http:\/\/127\.0\.0\.1:\d+\/\S*(?=\n)/m);
    return { ...server, url };
  }
}
