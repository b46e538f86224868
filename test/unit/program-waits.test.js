// Real programs, on a fake clock.
import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync, readlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { it } from "node:test";
import { setImmediate } from "node:timers/promises";
import { receive } from "../../mod.ts";
import { exec, programSink } from "../../src/host/mod.ts";
import { findProgram, Program } from "../../src/programs/program.ts";
import { realPipes } from "../../src/system/runtime/pipes.ts";
import { fakeClock } from "../support/clock.js";
import { eventually, scratch, unlessGone } from "../support/data.js";

const SIZE = 1_000_000;

it("a shell that does not make pipes is given up after 10 s", async (t) => {
  const clock = fakeClock(t);
  let pipes = "pending";
  realPipes(true).then((made) => pipes = made);
  // The event loop does not turn, so the shell's answer cannot come.
  while (pipes === "pending" && Date.now() < 60_000) {
    for (let turn = 0; turn < 20; turn++) await undefined;
    clock.sleep(100);
  }
  assert.deepEqual([pipes, Math.round(Date.now() / 1000)], [undefined, 10]);
});

it("a program may take any time to read, to write and to exit", { timeout: 60_000 }, async (t) => {
  const handlers = [exec, (command) => receive(programSink(command, { reply: true }))];
  for (const handlerFor of handlers) {
    const folder = scratch();
    const script = `cd "$0"; at() { echo > at-$1; until [ -e $1 ]; do sleep 0.01; done; }
      at read; size=$(wc -c); at write; echo $size; exec >&-; at exit`;
    const clock = fakeClock(t);
    const request = new Request("http://localhost/a", { method: "PUT", body: new Uint8Array(SIZE) });
    const answered = handlerFor(["sh", "-c", script, folder])(request).then((reply) => reply.text());
    for (const step of ["read", "write", "exit"]) {
      while (!existsSync(join(folder, `at-${step}`))) await setImmediate(undefined, { signal: t.signal });
      await clock.pass(600_000, 1000);
      writeFileSync(join(folder, step), "");
    }
    t.mock.timers.reset();
    assert.equal(await answered, `${SIZE}\n`);
  }
});

it("one that cannot be signalled is waited for 10 s at most, and still sees no end of input", async (t) => {
  const cwd = scratch();
  const argv = ["sh", "-c", "echo $$ > pid; cat; echo > whole"];
  const program = await Program.start({ file: findProgram("sh"), argv, env: process.env, cwd, stdout: "ignore" });
  const pid = await eventually(() => Number(readFileSync(join(cwd, "pid"), "utf8")));
  const kill = t.mock.method(process, "kill", () => assert.fail("not permitted, as for sudo"));
  const { isPending, seconds } = await fakeClock(t).until(program.interrupt(), 60_000);
  kill.mock.restore();
  const input = readlinkSync(`/proc/${pid}/fd/0`);
  const ours = readdirSync("/proc/self/fd").map((fd) => unlessGone(() => readlinkSync(`/proc/self/fd/${fd}`)));
  process.kill(-pid, "SIGKILL");
  await program.exited;
  assert.deepEqual([isPending, Math.round(seconds), ours.includes(input)], [false, 10, true]);
});
