// `get` while processes are killed, stopped or silenced, and behind a proxy that has no key and meddles.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { readdirSync, writeFileSync } from "node:fs";
import net from "node:net";
import { join } from "node:path";
import { it } from "node:test";
import { within } from "../../../src/lib/timers.ts";
import { bufferingProxy, without } from "../../support/buffering-proxy.js";
import { noise } from "../../support/data.js";
import { get, NO_PROXIES } from "../../support/get.js";
import { start } from "../../support/pipedrop.js";
import { launch } from "../../support/processes.js";
import { describeTree, randomTree } from "../../support/random-tree.js";
import { startRelay, startThrough } from "../../support/relay.js";
import { NODE, RUNTIMES } from "../../support/runtimes.js";
import { OPTIONS, scaled, SEED } from "./scale.js";
import { round, tallying } from "./seeded-runs.js";

const BROKEN_RUNS = scaled(100, 1);
const MEDDLED_RUNS = scaled(500, 3);
/** Milliseconds for which a run may go on after its fault. One that waits for longer is stopped, as a user would. */
const PATIENCE = 1000;

const visibleTree = (folder) => describeTree(folder).filter((line) => !line.startsWith(".pipedrop-get-"));
const confirmations = (server) => server.events("done").filter(({ confirmed }) => confirmed).length;

/** Fills a folder with one file or one tree, and gives its name. */
function content(random, from, size) {
  const name = random.pick(["file", "tree", "tree"]);
  if (name === "tree") randomTree(join(from, name), random(1e9));
  writeFileSync(join(from, name === "tree" ? "tree/large" : name), noise(size, random(1e9)), { mode: 0o750 });
  return name;
}

/** A proxy that calls `strike` once, at a byte of the replies or at the receipt, and goes mute if that returns true. */
async function tripwire(t, link, at, strike) {
  let [passed, hasStruck, isMute] = [0, false, false];
  const trip = () => hasStruck || ([hasStruck, isMute] = [true, strike()]);
  const server = net.createServer((client) => {
    const upstream = net.connect({ port: new URL(link).port, host: "127.0.0.1" });
    for (const [from, to] of [[client, upstream], [upstream, client]]) {
      t.after(() => from.destroy());
      from.on("error", () => {}).on("close", () => isMute || to.end()).on("data", (chunk) => {
        if (from === upstream ? (passed += chunk.length) > at : chunk.includes("pipedrop-step: receipt")) trip();
        if (!isMute && !to.write(chunk)) to.once("drain", () => from.resume()) && from.pause();
      });
    }
  });
  t.after(() => server.close());
  await once(server.listen(0, "127.0.0.1"), "listening");
  return Object.assign(new URL(link), { port: server.address().port }).href;
}

async function brokenRun(t, random, from, cwd) {
  const args = ["send", join(from, content(random, from, 3e6)), ...random.pick([[], ["--encrypt"]])];
  const expected = describeTree(from);
  const [victim, fault] = [
    random.pick(["sender", "get", "relay"]),
    random.pick(["SIGKILL", "SIGSTOP", "SIGINT", "mute"]),
  ];
  const runtime = () => random.pick(RUNTIMES);
  const relay = victim === "relay" ? await startRelay(t, runtime()) : undefined;
  const sender = await (relay ? startThrough(t, runtime(), relay, args) : start(t, runtime(), args));
  const struck = Promise.withResolvers();
  const link = await tripwire(t, sender.url, random(4) === 0 ? Infinity : random(3.5e6), () => {
    struck.resolve();
    if (fault !== "mute") ({ sender, relay, get: client })[victim].kill(fault);
    return fault === "mute";
  });
  const client = launch(t, [...runtime().command, "get", link, "--json"], { cwd, env: NO_PROXIES });
  await Promise.race([client.exited, struck.promise]);
  if (await within(PATIENCE, client.exited) === undefined) {
    client.kill(fault === "SIGSTOP" || random(2) ? "SIGKILL" : "SIGINT");
  }
  const status = await client.exited;

  const isReported = client.stdout.text.includes('"event":"done"');
  const found = visibleTree(cwd);
  if (status === 0 || isReported || sender.events("done").length > 0 || found.length > 0) {
    assert.deepEqual(found, expected);
  }
  if (isReported) return "whole at once";
  const again = await start(t, runtime(), args);
  const second = await get(runtime(), [again.url], { cwd });
  assert.deepEqual([second.status, describeTree(cwd), await again.exited], [0, expected, 0], second.stderr);
  return "whole after a new link";
}

/** The ways to meddle with one request. `seen` has the earlier exchanges under this key, also of other downloads. */
function meddlings(random, seen) {
  const earlier = (part) => random.pick(seen)[part];
  const anyHeader = ({ headers }) =>
    random.pick(Object.keys(headers).filter((name) => /^(pipedrop|etag|content-|acc)/.test(name)));
  const flipped = (message) => {
    const body = Buffer.from(message.body);
    body[random(body.length)] ^= 1 << random(8);
    return { ...message, body };
  };
  const alterations = [
    (message) => without(message, anyHeader(message)),
    (message, part) => ({
      ...message,
      headers: { ...message.headers, ...without(earlier(part), "content-length").headers },
    }),
    (message, part) => ({ ...message, body: earlier(part).body }),
    (message) => ({ ...message, body: message.body.subarray(0, random(message.body.length)) }),
    (message) => ({ ...message, body: Buffer.from(earlier("reply").headers["pipedrop-note"] ?? "", "base64") }),
    flipped,
  ];
  const ofRequests = alterations.map((alter) => (request, forward) => forward(alter(request, "request")));
  const ofReplies = alterations.map((alter) => async (request, forward) => {
    const reply = await forward(request);
    return reply && alter(reply, "reply");
  });
  return [
    ...ofRequests,
    ...ofReplies,
    () => undefined,
    (request, forward) => forward(request).then(() => undefined),
    (request, forward) => forward(request).then(() => forward(request)),
    (request, forward) => forward(earlier("request")).then(() => forward(request)),
    (_, forward) => forward(earlier("request")),
    () => earlier("reply"),
    () => ({ status: random.pick([200, 204, 206, 404, 409, 410]), headers: earlier("reply").headers }),
  ];
}

/** One sender serves many downloads, so that the proxy has earlier messages under the same key to pass off. */
async function meddledRuns(t, random, from, cwd, count, tally) {
  const name = content(random, from, 200_000);
  const flags = ["--encrypt", "--keep"];
  const sender = await start(t, random.pick(RUNTIMES), ["send", join(from, name), ...flags]);
  const seen = [];
  const ways = meddlings(random, seen);
  let [nth, targets] = [0, []];
  const link = await bufferingProxy(t, sender.url, (request, forward) => {
    const recorded = async (request) => {
      const reply = await forward(request);
      if (reply) seen.push({ request, reply });
      return reply;
    };
    return targets.includes(nth++) ? random.pick(ways)(request, recorded) : recorded(request);
  });
  await get(NODE, [link, "clean/"], { cwd });
  const requests = nth;
  let stored = 1;
  for (let run = 0; run < count; run++) {
    [nth, targets] = [0, [random(requests), random(2 * requests)]];
    const { status, stderr } = await get(NODE, [link, `${run}/`], { cwd });
    const found = visibleTree(join(cwd, String(run)));
    assert.deepEqual(found, status === 0 ? describeTree(from) : [], `run ${run}: ${stderr}`);
    assert.ok(status === 0 || (status === 1 && /^pipedrop: /m.test(stderr) && !/^ +at /m.test(stderr)), stderr);
    if (status === 0) stored++;
    assert.ok(confirmations(sender) <= stored, `run ${run}`);
    tally(status === 0 ? "whole" : "refused");
  }
  assert.equal(readdirSync(cwd).length, count + 1);
}

it(
  `${BROKEN_RUNS} gets that lose their sender, relay or own process end with the same tree, once`,
  OPTIONS,
  async (t) => {
    const tally = tallying(t);
    for (let run = 0; run < BROKEN_RUNS; run++) tally(await round(SEED * 1000 + run, brokenRun));
  },
);

it(
  `${MEDDLED_RUNS} gets through a proxy that meddles store the content or nothing, and say which`,
  OPTIONS,
  async (t) => {
    const tally = tallying(t);
    const each = Math.min(MEDDLED_RUNS, 25);
    for (let run = 0; run < MEDDLED_RUNS; run += each) {
      await round(SEED * 1000 + run, (...args) => meddledRuns(...args, each, tally));
    }
  },
);
