// put across broken connections, lost replies, absent relays and its own death.
import assert from "node:assert/strict";
import { appendFileSync, readdirSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { bufferingProxy } from "../../support/buffering-proxy.js";
import { curl } from "../../support/clients.js";
import { cuttingProxy } from "../../support/cutting-proxy.js";
import { eventually, filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { grown } from "../../support/folders.js";
import { start } from "../../support/pipedrop.js";
import { launchPut, meddlingProxy, put, storedIn, through } from "../../support/put.js";
import { ABSENCES, answerAsRelay } from "../../support/relay-replies.js";
import { everywhere, NODE } from "../../support/runtimes.js";

/** More than socket buffers hold, and more than put keeps of stdin. */
const VIDEO = noise(45_000_000);
const CLIP = VIDEO.subarray(0, 4_000_000);
const HALF = CLIP.length / 2;
const SMALL = Object.fromEntries([..."abcdef"].map((name) => [`d/${name}`, `file ${name}`]));
const CUTS = ["reset", "silence", "close"];

everywhere("put resumes a file and stdin after cuts of every kind", async (t, runtime) => {
  const server = await start(t, NODE, ["receive", "--reply", "--count", "2", "--", "sha256sum"]);
  for (const [path, input] of [[scratchFile("video", VIDEO), ""], ["-", VIDEO]]) {
    const proxy = await cuttingProxy(t, server.port, [400, 9e6, 21e6, 37e6], (index) => CUTS[index % 3]);
    const { status, stdout, stderr } = await put(t, runtime, [path, through(server.url, proxy.port)], { input });
    assert.deepEqual([status, stdout, proxy.cuts], [0, `${sha256(VIDEO)}  -\n`, 4], stderr);
    assert.ok(proxy.bytes < 1.5 * VIDEO.length);
  }
  assert.equal(await server.exited, 0);
});

it("put outlasts a relay's absence and a lost reply at every kind of request, and stores nothing twice", async (t) => {
  const cwd = scratch({ ...SMALL, "d/clip": CLIP, "d/.pipe": "", empty: "" });
  const folder = scratch({ empty: "taken" });
  const server = await start(t, NODE, ["receive", folder, "--keep"]);
  const troubles = new Map();
  let next = 0;
  const proxy = await meddlingProxy(t, server, (request, response) => {
    const { method, url, headers } = request;
    const kind = method + url + headers["upload-metadata"];
    if (!troubles.has(kind)) {
      troubles.set(kind, method === "PATCH" ? ["lose"] : [ABSENCES[next++ % ABSENCES.length], "lose"]);
    }
    const trouble = troubles.get(kind).shift();
    return trouble === "lose" ? trouble : trouble && answerAsRelay(request, response, trouble);
  });
  for (const path of ["d", "empty"]) {
    const { status, stderr } = await put(t, NODE, [path, proxy.url], { cwd });
    assert.equal(status, 0, stderr);
  }
  assert.ok(next >= ABSENCES.length);
  assert.deepEqual(storedIn(folder), { ...filesIn(cwd, sha256), "empty": sha256("taken"), "empty (1)": sha256("") });
});

it("put sends nothing again where it cannot learn whether that was stored", async (t) => {
  const folder = scratch();
  const server = await start(t, NODE, ["receive", folder, "--keep"]);
  const refuse = (response, status) => Boolean(response.writeHead(status).end());
  const afterwards = {
    spent: (request, response) => answerAsRelay(request, response, "spent"),
    forgotten: (_, response) => refuse(response, 404),
    plain: () => {},
  };
  for (const [name, answer] of Object.entries(afterwards)) {
    let lost = false;
    const proxy = await meddlingProxy(t, server, (request, response) => {
      if (lost) return answer(request, response);
      if (name === "plain" && request.method !== "PUT") return refuse(response, 405);
      lost = ["PATCH", "PUT"].includes(request.method);
      return lost && "lose";
    });
    const { status, stderr } = await put(t, NODE, ["--json", scratchFile(name, "once"), proxy.url]);
    assert.deepEqual([status, JSON.parse(stderr.trim().split("\n").at(-1)).code], [1, "unconfirmed"]);
  }
  assert.deepEqual(Object.keys(storedIn(folder)), ["forgotten", "plain", "spent"]);
});

it("put keeps to a proxy's limit, and begins anew an upload that the server has lost", async (t) => {
  const folder = scratch();
  const server = await start(t, NODE, ["receive", folder]);
  let forgotten = false;
  const proxy = await meddlingProxy(t, server, (request, response) => {
    const refuse = (status) => Boolean(request.resume().on("end", () => response.writeHead(status).end("<html>")));
    if (Number(request.headers["content-length"]) > 2 ** 20) return refuse(413);
    if (request.headers["upload-offset"] > 0 && !forgotten) return forgotten = refuse(404);
  });
  const { status, stderr } = await put(t, NODE, [scratchFile("clip", CLIP), proxy.url]);
  assert.deepEqual([status, forgotten, await server.exited], [0, true, 0], stderr);
  assert.deepEqual(filesIn(folder, sha256), { clip: sha256(CLIP) });
});

/** Has put send a folder until its small files are stored and half of its clip has arrived. `again` runs it once more. */
async function halfway(t, runtime) {
  const cwd = scratch({ ...SMALL, "d/clip": CLIP });
  const [folder, state] = [scratch(), scratch()];
  const server = await start(t, NODE, ["receive", folder, "--stall-timeout", "0"]);
  let silent = false;
  const proxy = await meddlingProxy(t, server, ({ headers }) => {
    if (silent || !(headers["content-length"] >= CLIP.length)) return;
    silent = true;
    return HALF;
  });
  const client = launchPut(t, runtime, ["d", proxy.url], { cwd, state });
  await grown(folder, /^\.pipedrop\/.*data/, HALF / 2);
  const journal = await grown(state, /jsonl$/);
  await eventually(() => server.events("done").length === Object.keys(SMALL).length);

  async function again() {
    proxy.requests.length = 0;
    const { status, stderr } = await put(t, runtime, ["d", proxy.url], { cwd, state });
    assert.deepEqual([status, await server.exited], [0, 0], stderr);
    return proxy.requests.reduce((sum, { headers }) => sum + Number(headers["content-length"] ?? 0), 0);
  }
  return { cwd, folder, state, journal, server, client, again };
}

everywhere("put goes on where it was killed", async (t, runtime) => {
  const { cwd, folder, state, journal, server, client, again } = await halfway(t, runtime);
  client.kill("SIGKILL");
  await client.exited;
  assert.equal(statSync(journal).mode & 0o777, 0o600);
  assert.ok(!Object.values(filesIn(state)).join().includes(new URL(server.url).pathname));
  appendFileSync(journal, '\n{"upload":"/cut off');
  assert.ok(await again() < 0.8 * CLIP.length);
  assert.deepEqual([filesIn(folder, sha256), filesIn(state)], [filesIn(cwd, sha256), {}]);
});

it("a file that has changed since Ctrl-C is sent whole, though its size and time are the same", async (t) => {
  const { cwd, folder, client, again } = await halfway(t, NODE);
  client.kill("SIGINT");
  assert.equal(await client.exited, 130);
  const path = join(cwd, "d/clip");
  const { mtimeMs } = statSync(path);
  writeFileSync(path, noise(CLIP.length, 2));
  utimesSync(path, mtimeMs / 1000, mtimeMs / 1000);
  assert.ok(await again() > CLIP.length);
  assert.deepEqual(filesIn(folder, sha256), filesIn(cwd, sha256));
});

it("a file that was added since is sent too", async (t) => {
  const { cwd, folder, client, again } = await halfway(t, NODE);
  client.kill("SIGKILL");
  writeFileSync(join(cwd, "d/new"), "new");
  await again();
  assert.deepEqual(filesIn(folder, sha256), filesIn(cwd, sha256));
});

it("stdin that is sent again leaves nothing of the run that was killed, also under a new link", async (t) => {
  const [inbox, state] = [scratch(), scratch()];
  const first = await start(t, NODE, ["receive", inbox]);
  const killed = launchPut(t, NODE, ["-", first.url], { state });
  killed.stdin.write(CLIP);
  await grown(inbox, /\.data$/);
  for (const { kill, exited } of [killed, first]) await (kill("SIGKILL") && exited);
  const second = await start(t, NODE, ["receive", inbox]);
  const { status } = await put(t, NODE, ["-", second.url], { state, input: "all" });
  assert.deepEqual([status, await second.exited, readdirSync(inbox)], [0, 0, ["stdin"]]);
});

it("a put that misses the answer under a new link still continues the first link's folder", async (t) => {
  const [inbox, state, folder] = [scratch(), scratch(), join(scratch(SMALL), "d")];
  const server = await start(t, NODE, ["receive", inbox, "--keep"]);
  const spoiling = (step, left) => async (request, forward) => {
    const reply = await forward(request);
    return request.path.endsWith(step) && left-- > 0 ? { ...reply, body: "spoilt" } : reply;
  };
  const [first, second] = [
    await bufferingProxy(t, server.url, spoiling("/receipt", Infinity)),
    await bufferingProxy(t, server.url, spoiling("/manifest", 1)),
  ];
  const statuses = [];
  for (const link of [first, second, second]) statuses.push((await put(t, NODE, [folder, link], { state })).status);
  assert.deepEqual([statuses, readdirSync(inbox)], [[1, 1, 0], ["d"]]);
});

it("Ctrl-C lets another client in at once, and stores nothing of stdin", async (t) => {
  const { server, client } = await halfway(t, NODE);
  client.kill("SIGINT");
  await client.exited;
  const piped = launchPut(t, NODE, ["-", server.url]);
  piped.stdin.write("the start");
  await eventually(() => server.events("start").some(({ name }) => name === "stdin"));
  piped.kill("SIGINT");
  piped.stdin.end();
  assert.equal(await piped.exited, 130);
  assert.equal((await curl(["-T", scratchFile("other", "hi"), server.url])).status, 200);
  assert.ok(!server.events("done").some(({ name }) => name === "stdin"));
});

it("a file that is rewritten while it is sent is not stored", async (t) => {
  const path = scratchFile("video", VIDEO);
  const folder = scratch();
  const server = await start(t, NODE, ["receive", folder]);
  const proxy = await meddlingProxy(t, server, ({ method }) => {
    if (method === "PATCH") writeFileSync(path, noise(VIDEO.length, 2), { flag: "r+" });
  });
  const { status, stderr } = await put(t, NODE, [path, proxy.url]);
  assert.match(stderr, /Cannot send "video": it changed meanwhile/);
  assert.deepEqual([status, filesIn(folder)], [1, {}]);
});

it("two runs at once do not share a journal, old ones are cleared, and none is needed", async (t) => {
  const { cwd, state, journal, client } = await halfway(t, NODE);
  const [expired, newer] = ["0", "1"].map((digit) => join(state, "pipedrop", `put-${digit.repeat(32)}.jsonl`));
  writeFileSync(expired, '{"version":1}');
  writeFileSync(newer, '{"version":2}');
  for (const path of [expired, newer]) utimesSync(path, 1e9, 1e9);
  const twin = launchPut(t, NODE, client.child.spawnargs.slice(-2), { cwd, state });
  await twin.stderr.until(/Waiting for a turn/);
  assert.doesNotMatch(twin.stderr.text, /Resuming/);
  assert.deepEqual(
    readdirSync(join(state, "pipedrop")).map((name) => join(state, "pipedrop", name)).sort(),
    [journal, newer].sort(),
  );

  const server = await start(t, NODE, ["receive", scratch()]);
  const { status } = await put(t, NODE, ["d", server.url], { cwd, state: scratchFile("no folder", "") });
  assert.deepEqual([status, await server.exited], [0, 0]);
});
