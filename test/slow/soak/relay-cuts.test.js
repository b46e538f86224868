import assert from "node:assert/strict";
import { join } from "node:path";
import { begin, curl } from "../../support/clients.js";
import { eventually, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { startRelay, startThrough } from "../../support/relay.js";
import { anywhere } from "../../support/runtimes.js";
import { MIB } from "../../support/sizes.js";
import { cutPoint, ENDINGS, keeper, keptIn, playRounds, race, raceUploads, returner } from "./cutting.js";
import { assertServedOnce, LARGE, ROUNDS, SOURCE } from "./rounds.js";
import { OPTIONS, scaled } from "./scale.js";
import { tunnelProxy } from "./tunnel-proxy.js";

const VISITOR_CUTS = scaled(500, 12);
const TUNNEL_CUTS = scaled(200, 6);
/** Bytes with which a command asks for a body: a WebSocket's header and mask, and a credit frame. */
const FIRST_CREDIT = 15;

const only = (kinds, ...names) => Object.fromEntries(names.map((name) => [name, kinds[name]]));

/** The relay must outlive whatever its peers do, and have nothing to complain of. */
function assertUnharmed(relay) {
  assert.deepEqual([relay.child.exitCode, relay.stderr.text], [null, ""]);
}

anywhere(`${VISITOR_CUTS} transfers cut before a relay store nothing and spend nothing`, async (t, runtime) => {
  const relay = await startRelay(t, runtime);
  const serve = (...args) => startThrough(t, runtime, relay, ...args);
  const kinds = scaled(ROUNDS, only(ROUNDS, "a folder", "exec", "a file", "zip"));
  await playRounds(t, runtime, kinds, { total: VISITOR_CUTS, atOnce: scaled(6, 2), serve });
  assertUnharmed(relay);
}, OPTIONS);

/** As when a laptop changes its network: the relay hears of it only when the command comes back. */
const ONE_SIDED = ({ command }) => ENDINGS.reset(command);

/** The ways to end a tunnel, given the sockets to its two ends. */
const TUNNEL_ENDINGS = [
  ({ relay, command }) => [relay, command].forEach(ENDINGS.close),
  ({ relay, command }) => [relay, command].forEach(ENDINGS.reset),
  ONE_SIDED,
];

const reconnected = (url) => eventually(async () => !("pipedrop-relay" in (await curl(["-I", url])).headers));

/** Starts a command whose tunnel can be cut. */
async function serveCuttably({ t, runtime }, relay, args, options) {
  const proxy = await tunnelProxy(t, relay.port);
  const server = await startThrough(t, runtime, proxy, args, options);
  const url = new URL(new URL(server.url).pathname, relay.url).href;

  /** Ends the tunnel once `point` bytes have gone to one end, while curl runs. Resolves when the command is back. */
  async function cut(end, point, ending, args) {
    const held = proxy.holdAfter(end, point);
    const reply = curl(["-o", "/dev/null", ...args]);
    ending(await Promise.race([held, reply.then(({ status }) => assert.fail(`${status} before the cut`))]));
    const { exit, status, headers } = await reply;
    assert.ok(exit !== 0 || (status === 503 && headers["pipedrop-relay"] === "away"), `${status} after the cut`);
    await reconnected(url);
    assert.deepEqual(server.events("done"), []);
  }
  return { server, url, proxy, cut };
}

function receiving(argsOf, { files = {}, form = true, replies = false } = {}) {
  return (relay) => async (round) => {
    const { random, endings } = round;
    const folder = scratch(files);
    const before = keptIn(folder);
    const { server, url, cut } = await serveCuttably(round, relay, argsOf(folder));
    for (const ending of endings) {
      const size = 1000 + random(3 * MIB);
      const file = scratchFile("cut", noise(size, random(1e9)));
      const way = form && random(2) ? ["-F", `f=@${file}`] : ["-T", file];
      await cut("command", cutPoint(random, size), ending, [...way, url]);
      await eventually(() => String(keptIn(folder)) === String(before));
    }
    const [content, reply] = await raceUploads(round, (file) => ["-T", file, url]);
    await assertServedOnce(server);
    assert.deepEqual(keptIn(folder), [sha256(content)]);
    if (replies) assert.equal(sha256(reply), sha256(content));
    return endings.length;
  };
}

function sending(args, input) {
  return (relay) => async (round) => {
    const { server, url, cut } = await serveCuttably(round, relay, args, { input, cwd: SOURCE });
    for (const ending of round.endings) await cut("relay", cutPoint(round.random, LARGE.length), ending, [url]);
    const [, reply] = await race(() => [url]);
    await assertServedOnce(server);
    assert.ok(reply.includes(LARGE));
    return round.endings.length;
  };
}

/** The upload is whole, and only the reply is cut: it is stored once, though its client never hears so. */
const losingReply = (relay) => async (round) => {
  const { random, endings } = round;
  const [folder, content] = [scratch(), noise(1 + random(1000), random(1e9))];
  const { server, url, proxy } = await serveCuttably(round, relay, ["receive", folder]);
  const reply = curl(["-T", scratchFile("whole", content), url]);
  const held = await proxy.holdAfter("relay", FIRST_CREDIT + random(100));
  await server.event("done");
  // A relay that is told nothing would keep the client waiting, since this command does not come back.
  random.pick(endings.filter((ending) => ending !== ONE_SIDED))(held);
  assert.equal((await reply).status, 503);
  await assertServedOnce(server);
  assert.deepEqual(keptIn(folder), [sha256(content)]);
  return 1;
};

/** The download is whole, and the relay's word of that is cut: in doubt the link stays. */
const losingConfirmation = (relay) => async (round) => {
  const { t, random, endings } = round;
  const { server, url, proxy } = await serveCuttably(round, relay, ["send", scratchFile("note", "the end")]);
  const client = await begin(t, "GET", url);
  await client.received.until(/the end$/);
  const held = proxy.holdAfter("command", 0);
  client.socket.end();
  random.pick(endings)(await held);
  await server.event("failed");
  await reconnected(url);
  assert.equal(String((await race(() => [url]))[1]), "the end");
  await assertServedOnce(server);
  return 1;
};

const TUNNEL_ROUNDS = {
  "a folder": receiving((folder) => ["receive", folder]),
  "a file": sending(["send", "folder/large"]),
  "--output": receiving((folder) => ["receive", "-o", join(folder, "file")], { files: { file: "old" } }),
  "stdin": sending(["send"], LARGE),
  "a program": receiving((folder) => ["receive", ...keeper(folder)]),
  "zip": sending(["send", "folder"]),
  "exec": receiving((folder) => ["exec", ...returner(folder)], { form: false, replies: true }),
  "a program's output": sending(["exec", "--", "cat", "folder/large"]),
  "a reply": losingReply,
  "a confirmation": losingConfirmation,
};

anywhere(`${TUNNEL_CUTS} transfers cut behind a relay store nothing and spend nothing`, async (t, runtime) => {
  const relay = await startRelay(t, runtime);
  const chosen = Object.entries(scaled(TUNNEL_ROUNDS, only(TUNNEL_ROUNDS, "a folder", "a file")));
  const kinds = Object.fromEntries(chosen.map(([name, roundAt]) => [name, roundAt(relay)]));
  await playRounds(t, runtime, kinds, { total: TUNNEL_CUTS, atOnce: scaled(8, 2), enders: TUNNEL_ENDINGS });
  assertUnharmed(relay);
}, OPTIONS);
