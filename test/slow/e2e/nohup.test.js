// Commands that are started from a shell in tmux, whose terminal then closes.
import assert from "node:assert/strict";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { it } from "node:test";
import { curl } from "../../support/clients.js";
import { eventually, scratch } from "../../support/data.js";
import { lacks } from "../../support/needs.js";
import { LOOPBACK, start } from "../../support/pipedrop.js";
import { run } from "../../support/processes.js";
import { everywhere, NODE } from "../../support/runtimes.js";
import { quoted } from "../../support/sockets.js";

/** Types a line into bash in a new folder. `hangUp` closes the terminal, and waits until bash has told its jobs. */
async function typeInBash(t, line, files = {}) {
  const cwd = scratch(files);
  const tmux = async (...words) => (await run(["tmux", "-f", "/dev/null", "-S", join(cwd, "tmux"), ...words])).stdout;
  await tmux("new-session", "-d", "-c", cwd, "env", "HISTFILE=", `XDG_STATE_HOME=${cwd}`, "bash", "--norc");
  const shell = Number(await tmux("display-message", "-p", "#{pane_pid}"));
  t.after(() => tmux("kill-server"));
  await tmux("send-keys", `${line} & echo $! > job`, "Enter");
  const written = (name, pattern) => eventually(() => readFileSync(join(cwd, name), "utf8").match(pattern)?.[0]);
  const job = Number(await written("job", /\d+\n/));
  t.after(() => isRunning(job) && process.kill(-job, "SIGKILL"));
  async function hangUp() {
    await tmux("kill-server");
    await eventually(() => !isRunning(shell));
  }
  return { cwd, job, written, hangUp };
}

function isRunning(pid) {
  try {
    return !/\) Z/.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

/** Holds a transfer open until the file `go` exists. */
const WAITING = ["--", "sh", "-c", "echo begun >&2; until [ -e go ]; do sleep 0.02; done; cat"];

everywhere("put and get finish under nohup when their terminal closes", async (t, runtime) => {
  if (lacks(t, "tmux")) return;
  for (const args of [["put", "file"], ["get"]]) {
    const cwd = scratch();
    const server = await start(t, NODE, ["exec", ...WAITING], { cwd });
    const line = `nohup ${quoted([...runtime.command, ...args, server.url, "--json"])}`;
    const terminal = await typeInBash(t, line, { file: "content" });
    await server.stderr.until(/begun/);
    await terminal.hangUp();
    writeFileSync(join(cwd, "go"), "");
    await eventually(() => !isRunning(terminal.job));
    assert.match(readFileSync(join(terminal.cwd, "nohup.out"), "utf8"), /"event":"done"/);
    assert.equal(await server.exited, 0);
  }
});

/** Each leaves just one of the signs of nohup. */
const WAYS = {
  "with its stdin redirected": (command) => `nohup ${command} < /dev/null > log`,
  "through a wrapper that resets signals, as npx does": (command) =>
    `nohup env -u _ --default-signal=HUP ${command} > log`,
  "from a script": (command) => `nohup env -u _ sh -c ${quoted([`${command}; echo status $?`])} < /dev/null > log`,
};

for (const [way, lineOf] of Object.entries(WAYS)) {
  everywhere(`a server outlasts its terminal under nohup, ${way}`, async (t, runtime) => {
    if (lacks(t, "tmux")) return;
    const terminal = await typeInBash(
      t,
      lineOf(quoted([...runtime.command, "send", "--text", "hi", "--json", ...LOOPBACK])),
    );
    const { url } = JSON.parse(await terminal.written("log", /.*"listening".*\n/));
    await terminal.hangUp();
    assert.equal((await curl(url)).text, "hi");
    await terminal.written("log", /"event":"done"/);
  });
}

everywhere("a client whose script ignores SIGHUP finishes, though its terminal has gone", async (t, runtime) => {
  if (lacks(t, "tmux")) return;
  const cwd = scratch();
  const server = await start(t, NODE, ["exec", ...WAITING], { cwd });
  const script = `trap '' HUP; ${quoted([...runtime.command, "put", "file", server.url])}; echo $? > status`;
  const terminal = await typeInBash(t, "sh script", { script, file: "content\n" });
  await server.stderr.until(/begun/);
  await terminal.hangUp();
  writeFileSync(join(cwd, "go"), "");
  assert.deepEqual([await terminal.written("status", /\d+/), await server.exited], ["0", 0]);
});

it("without nohup a closing terminal still stops a command, whatever its output goes to", async (t) => {
  if (lacks(t, "tmux")) return;
  const command = quoted([...NODE.command, "receive", "--json", "--unix", "socket"]);
  const terminal = await typeInBash(t, `${command} < /dev/null > log 2>&1`);
  await terminal.written("log", /"listening"/);
  await terminal.hangUp();
  await eventually(() => !isRunning(terminal.job));
  assert.ok(!existsSync(join(terminal.cwd, "socket")));
});
