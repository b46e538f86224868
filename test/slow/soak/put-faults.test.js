// Uploads by `put` and the page, while the sender, the receiver or the relay is killed, stopped or silenced.
import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync, lstatSync, mkdirSync, readdirSync, readFileSync, utimesSync, writeFileSync } from "node:fs";
import net from "node:net";
import { dirname, join } from "node:path";
import process from "node:process";
import { describe, it } from "node:test";
import { inspect } from "node:util";
import { inParallel } from "../../../src/lib/parallel.ts";
import { pause, within } from "../../../src/lib/timers.ts";
import { close, lanUrl, launchBrowser, openPage } from "../../support/browser.js";
import { filesIn, noise, scratch, sha256 } from "../../support/data.js";
import { NO_PROXIES } from "../../support/get.js";
import { lacks } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { run } from "../../support/processes.js";
import { launchPut, through } from "../../support/put.js";
import { describeTree, randomTree } from "../../support/random-tree.js";
import { startRelay, startThrough } from "../../support/relay.js";
import { RUNTIMES } from "../../support/runtimes.js";
import { OPTIONS, scaled, SEED } from "./scale.js";
import { round, tallying } from "./seeded-runs.js";

const PUT_RUNS = scaled(75, 2);
const PAGE_RUNS = scaled(25, 1);
/** Enough to be resumed, and to take several requests. */
const LARGE = 3e6;
const SMALL_FILES = 30;
/** Milliseconds for which a process stays stopped, or a connection silent. */
const OUTAGE = 300;
/** Milliseconds after which whatever has not ended hangs. */
const HANGS_AFTER = 90_000;
/** The moments from which the receiver may have counted the transfer, in their order. */
const LATE = ["receipt", "receipt's reply", "close"];

async function ending(what, promise) {
  const result = await within(HANGS_AFTER, promise);
  assert.notEqual(result, undefined, `${what} hangs`);
  return result;
}

/**
 * A loopback proxy that keeps its `port` while its `target` is restarted. `watch(chunk, socket, isReply)` sees each
 * chunk before it passes. While it `isMute`, nothing does, and no end is told.
 */
async function switchboard(t, watch = () => {}) {
  const sockets = new Set();
  const cut = () => sockets.forEach((socket) => socket.destroy());
  const server = net.createServer((client) => {
    const upstream = net.connect(board.target, "127.0.0.1");
    for (const [from, to] of [[client, upstream], [upstream, client]]) {
      sockets.add(from);
      from.on("error", () => {}).on("close", () => board.isMute || to.end()).on("data", (chunk) => {
        watch(chunk, client, from === upstream);
        if (!board.isMute && to.writable && !to.write(chunk)) from.pause();
      });
      to.on("drain", () => from.resume()).on("close", () => from.resume());
    }
  });
  t.after(() => server.close());
  t.after(cut);
  await once(server.listen(0, "127.0.0.1"), "listening");
  const board = { port: server.address().port, isMute: false, cut };
  return board;
}

/** Gives the `watch` of a proxy that calls `onMoment` with each moment that it sees: a count of bytes, or a name. */
function moments(size, onMoment) {
  const steps = new Map();
  let passed = 0;
  return (chunk, socket, isReply) => {
    if (isReply) return steps.has(socket) && onMoment(`${steps.get(socket)}'s reply`);
    onMoment(passed += chunk.length);
    const [request, step] = chunk.toString("latin1", 0, 200).match(/^[A-Z]+ \S*?(\w*) HTTP\/1/) ?? [];
    if (request) steps.delete(socket);
    // Before the last bytes, a client asks only about some files.
    if (!["manifest", "close"].includes(step) && !(step === "receipt" && passed > size)) return;
    steps.set(socket, step);
    onMoment(step);
  };
}

function write(path, size, random) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, noise(size, random(1e9)));
  utimesSync(path, 1e9, 1e9 + random(5e8));
}

/** Of each file below a folder. It follows no link. */
function sizesIn(folder) {
  return readdirSync(folder).map((name) => join(folder, name)).flatMap((path) => {
    const stats = lstatSync(path);
    return stats.isDirectory() ? sizesIn(path) : stats.isFile() ? [stats.size] : [];
  });
}

/** Fills `from`, and perhaps takes some names in `to`. A page sends nothing but names and bytes. */
async function contentOf(kind, random, from, to, isForPage) {
  const isTree = kind === "folder" || kind === "archive";
  if (isTree && !isForPage) randomTree(join(from, "tree"), random(1e9));
  const small = Array.from({ length: kind === "stdin" ? 0 : SMALL_FILES }, (_, index) => `small-${index}`);
  const files = [...small, "large"].map((name) => join(from, isTree ? "tree" : "", name));
  for (const path of files) write(path, path.endsWith("large") ? LARGE : random(20_000), random);
  const tops = readdirSync(from);
  const taken = tops.filter(() => random(2));
  for (const name of taken) write(join(to, name, isTree ? "old" : ""), 10, random);

  const linesOf = (folder) => {
    if (!isForPage && kind !== "stdin") return describeTree(folder);
    return Object.entries(filesIn(folder, sha256)).map((pair) => pair.join(" "));
  };
  const placed = (line) => line.replace(/^[\w-]+/, (top) => taken.includes(top) ? `${top} (1)` : top);
  const old = linesOf(to);
  const archive = join(scratch(), "tree.tar");
  const pack = async () => {
    if (kind === "archive") assert.equal((await run(["tar", "-cf", archive, "-C", from, "tree"])).status, 0);
  };
  await pack();
  const sizes = sizesIn(from);
  return {
    kind,
    paths: kind === "archive" ? [archive] : tops.map((name) => join(from, name)),
    size: sizes.reduce((sum, size) => sum + size),
    count: sizes.length,
    expected: () => [...old, ...linesOf(from).map(placed)].sort(),
    found: () => linesOf(to).filter((line) => !line.startsWith(".pipedrop")).sort(),
    /** Some keep their size, so that only their time and bytes tell. */
    async edit() {
      for (const path of files.filter(() => random(2))) write(path, readFileSync(path).length + random(2), random);
      await pack();
    },
    /** Checks a `done` event of either end. */
    assertStored({ name, path = name }) {
      if (name === "tree.tar") return;
      const stored = path.startsWith("/") ? path : join(to, path);
      const sent = join(from, stored.slice(to.length).replace(/^(\/[\w-]+) \(1\)/, "$1"));
      assert.equal(sha256(readFileSync(stored)), sha256(readFileSync(sent)), stored);
    },
  };
}

/** Gives the function that starts `put`. Its `ended` says whether it has told of success, and `said` what it wrote. */
function putting(t, random, content) {
  const state = scratch();
  const isStream = content.kind === "stdin";
  return (link) => {
    const input = isStream ? readFileSync(content.paths[0]) : "";
    const args = [...isStream ? ["-n", "large", "-"] : content.paths, link, "--json"];
    const put = launchPut(t, random.pick(RUNTIMES), args, { state, input, env: NO_PROXIES });
    const ended = put.exited.then((status) => {
      const events = (put.stderr.text.match(/^\{"event".*\}$/gm) ?? []).map((line) => JSON.parse(line));
      const done = events.filter(({ event }) => event === "done");
      done.forEach(content.assertStored);
      assert.doesNotMatch(put.stderr.text, /^ +at /m);
      if (status === 1) assert.ok(events.some(({ event }) => event === "failed"), put.stderr.text);
      const files = content.kind === "archive" ? 1 : content.count;
      return status === 0 || done.length === files;
    });
    ended.catch(() => {});
    return { kill: put.kill, ended, said: () => put.stderr.text.replace(/^.*"(start|progress|done)".*\n/gm, "") };
  };
}

/** The same for a tab. All have one storage, as those of one browser do. SIGINT closes it. A spent link gives none. */
async function visiting(t, content) {
  const browser = await launchBrowser();
  const { context, page: blank } = await openPage(t, browser).finally(() => t.after(() => browser.close()));
  await close(blank);
  const session = await browser.newBrowserCDPSession();
  return async (link) => {
    const page = await context.newPage();
    page.on("filechooser", () => {});
    if ((await page.goto(lanUrl(link))).status() === 410) return undefined;
    const chooser = page.waitForEvent("filechooser");
    await page.click(content.kind === "folder" ? "#choose-folder" : "#choose-files");
    await (await chooser).setFiles(content.paths);
    const { processInfo } = await session.send("SystemInfo.getProcessInfo");
    const signal = (name) => {
      for (const { id } of processInfo.filter(({ type }) => type === "renderer")) {
        if (existsSync(`/proc/${id}`)) process.kill(id, name);
      }
    };
    let said = "";
    const ended = page.click("#send").then(async () => {
      await page.locator("[data-ended]", { hasNotText: "keeps checking" })
        .getByRole("heading", { name: /^(?!Not confirmed)/ })
        .waitFor({ timeout: 0 });
      said = await page.innerText("#top");
      return await page.innerText("#title") === "Sent";
    }).catch((error) => (said = error.message, false));
    return { kill: (name) => name === "SIGINT" ? close(page) : signal(name), ended, said: () => said };
  };
}

async function brokenRun(t, random, from, to, byPage) {
  const kind = random.pick(byPage ? ["folder", "files"] : ["folder", "folder", "files", "stdin", "archive"]);
  const content = await contentOf(kind, random, from, to, byPage);
  const victim = random.pick(["sender", "sender", "receiver", "receiver", "relay"]);
  const fault = random.pick(["SIGKILL", "SIGKILL", "SIGINT", "SIGSTOP", "mute"]);
  const isFatal = fault === "SIGKILL" || fault === "SIGINT";
  // A receiver that is started again has another key, and a page continues only under its own link.
  const isEncrypted = random(2) === 0 && !(byPage && victim === "receiver" && isFatal);
  const keepsLink = byPage || (random(2) === 0 && !(isEncrypted && victim === "receiver" && isFatal));
  const [at, nthFile] = [random(content.size), 1 + random(content.count)];
  const moment = random.pick(["manifest's reply", "byte", "byte", "byte", "file", "file", ...LATE]);
  const losesChunk = random(2) === 0;
  const plan = JSON.stringify({ kind, victim, fault, isEncrypted, keepsLink, moment, at, nthFile, losesChunk });

  const struck = Promise.withResolvers();
  let struckAt, hasAskedForReceipt, sender, receiver, relay;
  function strike(now) {
    if (struckAt) return;
    struck.resolve(struckAt = now);
    if (fault === "mute") (victim === "relay" ? tunnel : front).isMute = true;
    else ({ sender, receiver, relay })[victim].kill(fault);
    if (isFatal && losesChunk) front.cut();
  }
  const front = await switchboard(
    t,
    moments(content.size, (now) => {
      hasAskedForReceipt ||= now === "receipt";
      if (now === moment || (now === "receipt" && !LATE.includes(moment))) strike(now);
      else if (moment === "byte" && now > at) strike(moment);
    }),
  );
  const tunnel = await switchboard(t);
  async function startTheRelay() {
    relay = await startRelay(t, random.pick(RUNTIMES));
    front.target = tunnel.target = relay.port;
  }
  async function startReceiver(path) {
    const flags = [...isEncrypted ? ["--encrypt"] : [], ...kind === "archive" ? ["--unpack"] : []];
    const args = ["receive", to, ...flags, ...path ? ["--path", path] : []];
    const runtime = random.pick(RUNTIMES);
    const url = `http://127.0.0.1:${tunnel.port}/`;
    receiver = await (relay ? startThrough(t, runtime, { url }, args) : start(t, runtime, args));
    if (!relay) front.target = receiver.port;
    return through(receiver.url, front.port);
  }
  /** Ends the receiver, and checks what it has said. */
  async function endReceiver(signal) {
    if (signal) receiver.kill(signal);
    const status = await ending("The receiver", receiver.exited);
    receiver.events("done").forEach(content.assertStored);
    if (status === 0) assert.deepEqual(content.found(), content.expected());
    return status;
  }

  try {
    if (victim === "relay") await startTheRelay();
    let link = await startReceiver();
    const send = byPage ? await visiting(t, content) : putting(t, random, content);
    if (moment === "file") receiver.event("done", nthFile).then(() => strike(moment), () => {});
    sender = await send(link);
    await ending("The first run", Promise.race([struck.promise, sender.ended.then(() => pause(5000)).then(() => 0)]));
    assert.ok(struckAt, `It ended before its fault: ${sender.said()}`);

    const isWhole = () => String(content.found()) === String(content.expected());
    let isLate = LATE.includes(struckAt);
    const stopSender = () => sender.kill(random.pick(["SIGKILL", "SIGINT"]));
    if (!isFatal) await pause(OUTAGE);
    if (fault === "SIGSTOP") ({ sender, receiver, relay })[victim].kill("SIGCONT");
    else if (fault === "mute") {
      if (victim === "sender") stopSender();
      for (const board of [front, tunnel].filter(({ isMute }) => isMute)) board.cut(), board.isMute = false;
    } else if (victim === "relay") {
      await ending("The relay", relay.exited);
      await startTheRelay();
    } else if (victim === "receiver") {
      // One SIGINT lets the transfer end.
      await endReceiver(losesChunk ? fault : undefined);
      isLate ||= isWhole();
      if (keepsLink) await startReceiver(new URL(link).pathname);
      else stopSender();
    }

    // A tab asks to close only after it has said "Sent".
    const isSent = await ending("The sender", sender.ended) || (byPage && struckAt === "close");
    // A sender that is signalled at its last file may ask for the receipt before the signal arrives.
    if (!isSent) isLate ||= hasAskedForReceipt;
    // Nothing tells one stream from the next, so to send it again is to send another.
    if (!isSent && kind === "stdin" && isLate) {
      await endReceiver("SIGINT");
      if (isWhole()) return "stored, unconfirmed";
    }
    const wasStopped = (victim === "sender" && fault !== "SIGSTOP") || (victim === "receiver" && isFatal && !keepsLink);
    if (!isSent) {
      assert.ok(wasStopped || (kind === "stdin" && victim === "receiver" && isFatal), sender.said());
      const isEdited = !byPage && kind !== "stdin" && random(2) === 0;
      // A link that a whole transfer has spent takes no edits.
      if (!keepsLink || (isLate && (isEdited || kind === "stdin"))) {
        await endReceiver(random.pick(["SIGKILL", "SIGINT"]));
        link = await startReceiver();
      }
      if (kind === "stdin" && isWhole()) return "stored, unconfirmed";
      if (isEdited) await content.edit();
      sender = await send(link);
      if (!sender && isLate && isWhole()) return "stored, unconfirmed";
      assert.ok(await ending("The second run", sender.ended), sender.said());
    }
    assert.deepEqual(content.found(), content.expected());
    // A receiver that never hears that its receipt was read keeps its record, for a sender that may ask again.
    if (isSent && (isLate || wasStopped)) return "sent, with a fault at the end";
    assert.equal(await ending("The receiver", receiver.exited), 0, receiver.stdout.text);
    assert.deepEqual([content.found(), existsSync(join(to, ".pipedrop"))], [content.expected(), false]);
    return isSent ? "went on by itself" : keepsLink ? "sent again" : "sent again, by a new link";
  } catch (cause) {
    const failures = JSON.stringify(receiver?.events("failed").slice(-3));
    throw new Error(`${plan}, struck at ${struckAt}\n${sender?.said()}\n${failures}`, { cause });
  }
}

/** Goes on after a run that fails, so that one soak shows them all. */
async function brokenRuns(t, first, count, atOnce, byPage) {
  const tally = tallying(t);
  const failures = [];
  const seeds = Array.from({ length: count }, (_, index) => SEED * 1000 + first + index);
  await inParallel(seeds, atOnce, async (seed) => {
    await round(seed, (...args) => brokenRun(...args, byPage)).then(tally, (error) => failures.push(error));
  });
  // As text, since the reporter does not show the cause of a cause.
  if (failures.length > 0) assert.fail(inspect(failures, { depth: 5 }));
}

describe("an upload that loses its sender, receiver or relay ends with the same tree, once", { concurrency: 2 }, () => {
  it(`${PUT_RUNS} by put`, OPTIONS, (t) => brokenRuns(t, 0, PUT_RUNS, 3, false));

  it(`${PAGE_RUNS} by the page`, OPTIONS, (t) => lacks(t, "chromium") || brokenRuns(t, 500, PAGE_RUNS, 1, true));
});
