// A round of cut transfers for each kind of sink and source.
import assert from "node:assert/strict";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { connect } from "../../support/clients.js";
import { noise, scratch, sha256 } from "../../support/data.js";
import { scratchFifo } from "../../support/folders.js";
import { launch } from "../../support/processes.js";
import { MIB } from "../../support/sizes.js";
import {
  cutDownload,
  cutPoint,
  cutUpload,
  ENDINGS,
  keeper,
  keptIn,
  race,
  raceUploads,
  returner,
  UPLOADS,
} from "./cutting.js";
import { SEED } from "./scale.js";

const STALL = ["--stall-timeout", "3s"];

export async function assertServedOnce(server) {
  assert.deepEqual([await server.exited, server.events("done").length], [0, 1], server.stdout.text);
}

/** A round for a sink that can take a broken upload back. `files` is what its folder holds at first. */
function takingBack(argsOf, { files = {}, ways, replies = false } = {}) {
  return async (round) => {
    const { serve, endings } = round;
    const folder = scratch(files);
    const [command, ...args] = argsOf(folder);
    const server = await serve([command, ...STALL, ...args]);
    for (const end of endings) await cutUpload(round, server.url, end, { ways });
    const [content, reply] = await raceUploads(round, (file) => ["-T", file, server.url]);
    await assertServedOnce(server);
    assert.deepEqual(keptIn(folder), [sha256(content)]);
    if (replies) assert.equal(sha256(reply), sha256(content));
    return endings.length;
  };
}

/** A round for a sink that cannot: its reader gets a part of the upload, and the exit status says so. */
function irreversible(open) {
  return async ({ t, serve, random, endings }) => {
    const { server, output } = await open(t, serve);
    const content = noise(2000 + random(MIB), random(1e9));
    const bytes = UPLOADS[random.pick(["form", "put", "chunked"])](server.url, content);
    const client = await connect(t, server.url);
    await client.write(bytes.subarray(0, 1000 + random(content.length - 1000)));
    await output.until(({ bytes }) => bytes.length > 0);
    random.pick(endings)(client.socket);
    assert.equal(await server.exited, 1);
    assert.deepEqual(server.events("done"), []);
    const written = await output.all();
    assert.ok(written.length < content.length && written.equals(content.subarray(0, written.length)));
    return 1;
  };
}

export const LARGE = noise(20 * MIB, SEED);
export const SOURCE = scratch({ "folder/large": LARGE });

/** A round for a source. `unpack` gives something that holds the content in one piece. */
function sending([command, ...args], { input, unpack = (bytes) => bytes } = {}) {
  return async (round) => {
    const { serve, random, endings } = round;
    const server = await serve([command, ...STALL, ...args], { input, cwd: SOURCE });
    for (const [index, end] of endings.entries()) {
      const readOn = await cutDownload(round, server.url, cutPoint(random, LARGE.length), end);
      if (end !== ENDINGS.silence) continue;
      // A silent client's system may have taken all the rest. Then it has been served, and otherwise it must not be.
      const spent = await Promise.any([
        server.event("done").then(() => true),
        server.event("failed", index + 1).then(() => false),
      ]);
      assert.equal(await readOn(), spent);
      if (!spent) continue;
      assert.deepEqual([await server.exited, server.events("done").map(({ id }) => id)], [0, [index + 1]]);
      return index + 1;
    }
    const [, reply] = await race(() => [server.url]);
    await assertServedOnce(server);
    assert.ok(unpack(reply).includes(LARGE));
    return endings.length;
  };
}

export const ROUNDS = {
  "a folder": takingBack((folder) => ["receive", folder]),
  "a folder, with --echo": takingBack((folder) => ["receive", folder, "--echo"], { replies: true }),
  "--output": takingBack((folder) => ["receive", "-o", join(folder, "file")], { files: { file: "old" } }),
  "a program": takingBack((folder) => ["receive", ...keeper(folder)]),
  "a program, with --reply": takingBack((folder) => ["receive", "--reply", ...returner(folder)], { replies: true }),
  "exec": takingBack((folder) => ["exec", ...returner(folder)], { ways: ["put", "chunked"], replies: true }),
  "stdout": irreversible(async (_, serve) => {
    const server = await serve(["receive", "-", ...STALL]);
    return { server, output: server.stdout };
  }),
  "into a FIFO": irreversible(async (t, serve) => {
    const fifo = await scratchFifo();
    const output = launch(t, ["cat", fifo]).stdout;
    return { server: await serve(["receive", "-o", fifo, ...STALL]), output };
  }),
  "a file": sending(["send", "folder/large"]),
  "stdin": sending(["send"], { input: LARGE }),
  "stdin, with --wait-eof": sending(["send", "--wait-eof"], { input: LARGE }),
  "from a FIFO": async (round) => {
    const fifo = await scratchFifo();
    launch(round.t, ["cp", join(SOURCE, "folder/large"), fifo]);
    return sending(["send", fifo])(round);
  },
  "a program's output": sending(["exec", "--", "cat", "folder/large"]),
  "zip": sending(["send", "folder"]),
  "tar": sending(["send", "folder", "-a", "tar"]),
  "tar.gz": sending(["send", "folder", "-a", "tar.gz"], { unpack: gunzipSync }),
};
