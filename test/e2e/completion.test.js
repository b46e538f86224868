import assert from "node:assert/strict";
import { chmodSync } from "node:fs";
import { delimiter, join } from "node:path";
import process from "node:process";
import { it } from "node:test";
import { eventually, scratch } from "../support/data.js";
import { documentOf, rowsUnder } from "../support/docs.js";
import { lacks } from "../support/needs.js";
import { pipedrop } from "../support/pipedrop.js";
import { run } from "../support/processes.js";
import { anywhere, NODE } from "../support/runtimes.js";

/** How each shell starts without anyone's settings, and what it needs before the documented line. */
const SHELLS = {
  bash: { argv: ["bash", "--norc", "--noprofile"], setUp: "true" },
  zsh: { argv: ["zsh", "-f"], setUp: "autoload compinit; compinit -uD" },
  fish: { argv: ["fish", "--no-config"], setUp: "set -g fish_autosuggestion_enabled 0" },
};

/** What is typed after `pipedrop`, and the last word that the command gets after a Tab. */
const CASES = [
  ["rec", "receive"],
  ["--vers", "--version"],
  ["help red", "redirect"],
  ["completion z", "zsh"],
  ["send --wait", "--wait-eof"],
  ["receive --keep --no-", "--no-qr"],
  ["oneshot --hidden", "--hidden-password"],
  ["send --archive z", "zip"],
  ["send -a tar.", "tar.gz"],
  ["send --archive=z", "--archive=zip"],
  ["receive --if-exists o", "overwrite"],
  ["send my", "my report.pdf"],
  ["send my\\ r", "my report.pdf"],
  ["send --keep notes.txt in\\ box/d", "in box/deep.txt"],
  ["send -- my", "my report.pdf"],
  ["send --password-file my", "my report.pdf"],
  ["receive -o no", "notes.txt"],
  ["receive --page=my", "--page=my report.pdf"],
  // A path in place of a command.
  ["my", "my report.pdf"],
  ["notes.txt my", "my report.pdf"],
  ["my\\ report.pdf --wait", "--wait-eof"],
  ["notes.txt --archive z", "zip"],
  ["help my", "my"],
  ["receive --host l", "lo"],
  ["send --host=l", "--host=lo"],
  // Only the folder fits, though a file starts the same.
  ["receive in", "in box"],
  ["exec --dir in", "in box"],
  ["exec --dir=in", "--dir=in box"],
  // No file fits here.
  ["send --name no", "no"],
  ["redirect no", "no"],
  ["exec -- pipedrop-test-pro", "pipedrop-test-program"],
  ["receive -- pipedrop-test-program my", "my report.pdf"],
];

const FILES = { "my report.pdf": "", "notes.txt": "", "index.html": "", "in box/deep.txt": "" };

/** Stands in for the command: the real one prints the script, and any other call shows its last word. */
const STAND_IN = `#!/bin/sh
if [ -z "$LOADED" ]; then exec ${NODE.command.map((word) => `'${word}'`).join(" ")} "$@"; fi
for last; do :; done
echo "got <$last>"
`;

/** Starts a shell in a tmux of its own and runs `load` there. Gives what a Tab makes of a line's last word. */
async function completer(t, shell, load, homeFiles = {}) {
  const home = scratch({ "bin/pipedrop": STAND_IN, "bin/pipedrop-test-program": "", ...homeFiles });
  for (const name of ["pipedrop", "pipedrop-test-program"]) chmodSync(join(home, "bin", name), 0o755);
  const socket = join(home, "tmux");
  const tmux = async (...words) => (await run(["tmux", "-u", "-f", "/dev/null", "-S", socket, ...words])).stdout;
  t.after(() => tmux("kill-server"));
  const path = [join(home, "bin"), process.env.PATH].join(delimiter);
  const env = ["env", "-i", "TERM=screen", "LANG=C.UTF-8", `HOME=${home}`, `PATH=${path}`];
  await tmux("new-session", "-d", "-x", "200", "-y", "200", "-c", scratch(FILES), ...env, ...SHELLS[shell].argv);

  const screen = () => tmux("capture-pane", "-p", "-J");
  let answers = 0;
  /** Types at the next prompt, which must be there: before it, the terminal itself would take the Tab. */
  async function answerTo(...keys) {
    await eventually(async () => /[$#%>]$/.test((await screen()).trimEnd()));
    await tmux("send-keys", "--", ...keys, "Enter");
    const answer = async () => [...(await screen()).matchAll(/^got <(.*)>/gm)][answers];
    const [, word] = await eventually(answer).catch(async () => assert.fail(await screen()));
    answers++;
    return word;
  }
  await answerTo(`${load}; export LOADED=1; pipedrop ready`);
  // The shells differ in whether a folder keeps its slash.
  return async (line) => (await answerTo(`pipedrop ${line}`, "Tab")).replace(/\/$/, "");
}

for (
  const [shell, , line] of rowsUnder(documentOf("docs/reference/commands.md"), "completion").filter(([a]) =>
    a in SHELLS
  )
) {
  it(`${shell} completes commands, flags, their values and files`, { timeout: 240_000 }, async (t) => {
    if (lacks(t, "tmux", shell)) return;
    const complete = await completer(t, shell, `${SHELLS[shell].setUp}; ${line}`);
    const results = [];
    for (const [typed] of CASES) results.push([typed, await complete(typed)]);
    assert.deepEqual(results, CASES);
  });
}

it("zsh also finds the script in $fpath, and completes from the first Tab", { timeout: 120_000 }, async (t) => {
  if (lacks(t, "tmux", "zsh")) return;
  const { stdout } = await pipedrop(NODE, ["completion", "zsh"]);
  const load = `fpath=(~/functions $fpath); ${SHELLS.zsh.setUp}`;
  const complete = await completer(t, "zsh", load, { "functions/_pipedrop": stdout });
  assert.equal(await complete("send --archive z"), "zip");
  assert.equal(await complete("exec -- pipedrop-test-pro"), "pipedrop-test-program");
});

anywhere("completion prints a script for exactly one known shell", async (_, runtime) => {
  const { status, stdout } = await pipedrop(runtime, ["completion", "bash"]);
  assert.deepEqual([status, stdout], [0, (await pipedrop(NODE, ["completion", "bash"])).stdout]);
  for (const args of [[], ["csh"], ["bash", "zsh"]]) {
    const refused = await pipedrop(runtime, ["completion", ...args]);
    assert.match(refused.stderr, /^pipedrop: .*bash, zsh, fish.*\n$/);
    assert.deepEqual([refused.status, refused.stdout], [2, ""]);
  }
});
