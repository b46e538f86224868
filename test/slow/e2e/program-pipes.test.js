import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { chmodSync, readdirSync, readFileSync, readlinkSync, rmSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { begin, curl, sendThenRead } from "../../support/clients.js";
import { eventually, noise, scratch, scratchFile, unlessGone } from "../../support/data.js";
import { oneshot, uploader } from "../../support/dialects.js";
import { lacksNamespaces } from "../../support/namespace.js";
import { start } from "../../support/pipedrop.js";
import { everywhere, IS_MATRIX, NODE } from "../../support/runtimes.js";

/** Runs the first line of its input, so that one server can try many programs. */
const EVALUATE = ["--", "sh", "-c", 'read -r line; eval "$line"'];
const COPY = ["cp", "/dev/stdin", "/dev/stdout"];
const CONTENT = noise(1_000_000);

const post = (url, input) => curl(["--data-binary", "@-", url], { input });

function pipesOf(pid) {
  const targets = readdirSync(`/proc/${pid}/fd`).map((fd) => unlessGone(() => readlinkSync(`/proc/${pid}/fd/${fd}`)));
  return targets.filter((target) => target?.startsWith("pipe:"));
}

function childrenOf(pid) {
  const isChild = (id) =>
    unlessGone(() => readFileSync(`/proc/${id}/stat`, "utf8"))?.match(/\) . (\d+)/)[1] === `${pid}`;
  return readdirSync("/proc").filter((name) => /^\d+$/.test(name)).filter(isChild);
}

everywhere("a program can open its stdin and stdout by name, and nothing of them is left", async (t, runtime) => {
  const server = await start(t, runtime, ["exec", "--keep", ...EVALUATE]);
  const lines = [
    "cat /dev/stdin > /dev/stdout",
    "cat /dev/fd/0 > /proc/self/fd/1",
    "cat /proc/self/fd/0 >> /dev/fd/1",
    // The second opens it after the input has ended.
    "cat /dev/stdin; cat /dev/stdin",
    "{ cat > /dev/stderr; } 2>&1",
  ];
  for (const line of lines) {
    const { status, body } = await post(server.url, Buffer.concat([Buffer.from(`${line}\n`), CONTENT]));
    assert.deepEqual([status, body.equals(CONTENT)], [200, true], line);
  }

  // The pipes of a program that ends well, of one that fails, and of one that is interrupted with both of them full.
  const report = "readlink /proc/$$/fd/0 /proc/$$/fd/1 | cat >&2";
  await post(server.url, `${report}\n`);
  await post(server.url, `${report}; exit 1\n`);
  const cut = await begin(t, "PUT", server.url, { "content-length": 1e7 }, `${report}; exec sleep 100\n`);
  await cut.write(noise(100_000));
  const used = await server.stderr.until(({ text }) =>
    text.match(/pipe:\S+/g)?.length === 6 && text.match(/pipe:\S+/g)
  );
  cut.socket.resetAndDestroy();
  await eventually(() => !pipesOf(server.pid).some((pipe) => used.includes(pipe)));
  await eventually(() => childrenOf(server.pid).length === 0);
  assert.equal((await post(server.url, "cat /dev/stdin\nafter a rest")).text, "after a rest");
});

everywhere("receive and the dialects give a program pipes that it can open", async (t, runtime) => {
  const cwd = scratch();
  const receiving = await start(t, runtime, ["receive", "--", "cp", "/dev/stdin", "copy"], { cwd });
  assert.equal((await post(receiving.url, CONTENT)).status, 200);
  assert.deepEqual([await receiving.exited, readFileSync(join(cwd, "copy")).equals(CONTENT)], [0, true]);

  const replying = await start(t, runtime, ["receive", "--reply", "--", ...COPY]);
  assert.ok((await post(replying.url, CONTENT)).body.equals(CONTENT));

  const cgi = await oneshot(t, runtime, ["--cgi", "--", ...COPY]);
  assert.equal((await post(cgi.url, "through oneshot")).text, "through oneshot");

  const uploading = await uploader(t, runtime, ["--allow-nonmultipart", "-B", "-c", "--", ...COPY]);
  assert.ok((await post(uploading.url, CONTENT)).body.equals(CONTENT));
});

everywhere("63 programs that leave their pipes full hold up no other", async (t, runtime) => {
  const server = await start(t, runtime, ["exec", "--keep", ...EVALUATE]);
  const line = "echo started >&2; exec sleep 100\n";
  const stuck = [];
  for (let count = 0; count < 63; count++) {
    stuck.push(await begin(t, "PUT", server.url, { "content-length": 1e6 }, line + "x".repeat(100_000)));
  }
  await server.stderr.until(({ text }) => text.match(/started/g)?.length === stuck.length);
  // A reply of this size is spooled to a file, which takes the thread pool.
  const { body } = await post(server.url, "head -c 2000000 /dev/zero > /dev/stdout\n");
  assert.equal(body.length, 2_000_000);
  server.kill("SIGHUP");
  assert.equal(await server.exited, 129);
});

everywhere("a program that cannot be started leaves no pipe open", async (t, runtime) => {
  const program = scratchFile("program", "#!/bin/sh\n");
  chmodSync(program, 0o755);
  const server = await start(t, runtime, ["exec", "--keep", "--", program]);
  rmSync(program);
  assert.equal((await curl(server.url)).status, 500);
  const before = pipesOf(server.pid).length;
  for (let count = 0; count < 4; count++) assert.equal((await curl(server.url)).status, 500);
  await eventually(() => pipesOf(server.pid).length <= before);
});

everywhere("a program that exits and leaves its input to a child that does not read is a 500", async (t, runtime) => {
  const server = await start(t, runtime, ["receive", "--", "sh", "-c", "exec 3<&0; sleep 100 <&3 & sleep 0.3"]);
  const { status, text } = await post(server.url, CONTENT);
  assert.deepEqual([status, text], [500, "The program ended before it had read the upload\n"]);
});

it("programs run with another namespace's /proc, with none, and with an old Bash for a shell", async (t) => {
  if (lacksNamespaces(t)) return;
  const ownIds = ["unshare", "--pid", "--kill-child"];
  const noProc = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs tmpfs /proc && exec "$@"', "sh"];
  const bash = scratchFile("sh", '#!/bin/bash\nBASH_COMPAT=50 exec -a sh /bin/bash "$@"\n');
  chmodSync(bash, 0o755);
  const oldBash = ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" /bin/sh && exec "$@"', bash];
  for (const [prefix, program] of [[ownIds, COPY], [noProc, ["cat"]], [oldBash, COPY]]) {
    const server = await start(t, NODE, ["exec", "--keep", "--", ...program], { prefix });
    for (const text of ["one", "two"]) assert.equal((await post(server.url, text)).text, text);
  }
});

everywhere("more than sockets hold comes back to a client that sends it all before it reads", async (t, runtime) => {
  const content = noise(IS_MATRIX ? 200e6 : 60e6);
  for (const args of [["receive", "--reply"], ["exec"]]) {
    const server = await start(t, runtime, [...args, "--", "cat"]);
    assert.ok(content.equals(await sendThenRead(t, server.url, content)));
    assert.equal(await server.exited, 0);
  }
});
