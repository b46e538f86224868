import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync, rmSync } from "node:fs";
import { get } from "node:http";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { connect, curl, form, FORM_TYPE, head } from "../support/clients.js";
import { filesIn, noise, scratch, seeded, sha256 } from "../support/data.js";
import { start } from "../support/pipedrop.js";
import { launch, run } from "../support/processes.js";
import { everywhere } from "../support/runtimes.js";
import { metadata, TUS_BODY } from "../support/tus.js";
import { OPTIONS, scaled, SEED } from "./scale.js";

const TRANSFERS = scaled(1000, 42);
const CUTS_PER_LINK = scaled(9, 3);
const LINKS_AT_ONCE = 6;
const STALL = ["--stall-timeout", "3s"];
const MIB = 2 ** 20;

const ENDINGS = {
  close: (socket) => socket.destroy(),
  reset: (socket) => socket.resetAndDestroy(),
  silence: (socket) => socket.pause(),
};

const request = (method, url, headers, body) => Buffer.concat([Buffer.from(head(method, url, headers)), body]);
const sized = (method, url, headers, body) => request(method, url, { ...headers, "content-length": body.length }, body);

/** The bytes of a whole request, in each way to upload. */
const UPLOADS = {
  form: (url, content) => sized("POST", url, { "content-type": FORM_TYPE }, form([{ filename: "cut", content }])),
  put: (url, content) => sized("PUT", `${url}cut`, {}, content),
  chunked(url, content) {
    const pieces = [`${content.length.toString(16)}\r\n`, content, "\r\n0\r\n\r\n"].map((piece) => Buffer.from(piece));
    return request("PUT", `${url}cut`, { "transfer-encoding": "chunked" }, Buffer.concat(pieces));
  },
  tus(url, content) {
    const headers = { "upload-length": content.length, "upload-metadata": metadata({ filename: "cut" }) };
    return sized("POST", `${url}.tus`, { "tus-resumable": "1.0.0", ...TUS_BODY, ...headers }, content);
  },
};

/** Keeps its input only on reaching the end of it, which is how a program would be fooled. */
const KEEP = 'cat > "$0/.$$" && mv "$0/.$$" "$0/kept-$$"';
const keeper = (folder) => ["--", "sh", "-c", KEEP, folder];
const returner = (folder) => ["--", "sh", "-c", `${KEEP} && cat "$0/kept-$$"`, folder];

/** Half of the cuts fall near an end, where the headers and the boundaries are. */
function cutPoint(random, limit) {
  return random.pick([random(limit), random(limit), random(400), limit - 1 - random(400)]);
}

/** Has two clients race for a link, and gives the index and reply of the only one that was served. */
async function race(server, argsOf) {
  // Into files, so that a client never stalls because this process is busy.
  const outputs = [0, 1].map(() => join(scratch(), "reply"));
  const replies = await Promise.all(outputs.map((output, index) => curl(["-o", output, ...argsOf(index)])));
  const served = replies.filter(({ status, exit }) => status === 200 && exit === 0);
  assert.equal(served.length, 1, `${replies.map(({ status, error }) => status + error)}\n${server.stdout.text}`);
  assert.equal(await server.exited, 0);
  assert.equal(server.events("done").length, 1);
  const winner = replies.indexOf(served[0]);
  const body = readFileSync(outputs[winner]);
  rmSync(outputs[winner]);
  return [winner, body];
}

/** A round for a sink that can take a broken upload back. `files` is what its folder holds at first. */
function takingBack(argsOf, { files = {}, ways = Object.keys(UPLOADS), replies = false } = {}) {
  return async ({ t, runtime, random, endings }) => {
    const folder = scratch(files);
    const [command, ...args] = argsOf(folder);
    const server = await start(t, runtime, [command, ...STALL, ...args]);
    for (const end of endings) {
      const bytes = UPLOADS[random.pick(ways)](server.url, noise(1000 + random(MIB), random(1e9)));
      const client = await connect(t, server.url);
      // A form's file is whole at its closing boundary, a few bytes before the request is.
      await client.write(bytes.subarray(0, cutPoint(random, bytes.length - 4)));
      end(client.socket);
    }
    const finals = () => Object.entries(filesIn(folder, sha256)).filter(([name]) => !/^\.\d+$/.test(name));
    const contents = [0, 1].map(() => noise(1 + random(MIB), random(1e9)));
    const inputs = scratch(contents);
    const [winner, reply] = await race(server, (index) => ["-T", join(inputs, String(index)), server.url]);
    assert.deepEqual(finals().map(([, hash]) => hash), [sha256(contents[winner])]);
    if (replies) assert.equal(sha256(reply), sha256(contents[winner]));
    return endings.length;
  };
}

/** A round for a sink that cannot: its reader gets a part of the upload, and the exit status says so. */
function irreversible(open) {
  return async ({ t, runtime, random, endings }) => {
    const { server, output } = await open(t, runtime);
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

const LARGE = noise(20 * MIB, SEED);
const SOURCE = scratch({ "folder/large": LARGE });

/** Reads a download up to a point, and ends it there. Gives a function that reads on, and says if it was whole. */
function cutDownload(t, url, point, end) {
  return new Promise((resolve, reject) => {
    const request = get(url, { agent: false, headers: { connection: "keep-alive" } }, (reply) => {
      const { socket } = reply;
      const whole = new Promise((resolve) => reply.on("close", () => resolve(reply.complete)));
      const readOn = () => socket.resume() && reply.resume() && whole;
      const cut = () => {
        if (socket.bytesRead <= point) return;
        reply.off("data", cut).pause();
        end(socket);
        resolve(readOn);
      };
      // On a busy machine the server may take this client for stalled, and cut it first.
      reply.on("data", cut).on("error", () => resolve(readOn));
    }).on("error", reject);
    t.after(() => request.destroy());
  });
}

/** A round for a source. `unpack` gives something that holds the content in one piece. */
function sending(args, { input, unpack = (bytes) => bytes } = {}) {
  return async ({ t, runtime, random, endings }) => {
    const server = await start(t, runtime, ["send", ...STALL, ...args], { input, cwd: SOURCE });
    for (const [index, end] of endings.entries()) {
      // The client's own runtime reads ahead, so the last bytes are out of reach.
      const readOn = await cutDownload(t, server.url, cutPoint(random, LARGE.length - MIB / 4), end);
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
    const [, reply] = await race(server, () => [server.url]);
    assert.ok(unpack(reply).includes(LARGE));
    return endings.length;
  };
}

const ROUNDS = {
  "a folder": takingBack((folder) => ["receive", folder]),
  "a folder, with --echo": takingBack((folder) => ["receive", folder, "--echo"], { replies: true }),
  "--output": takingBack((folder) => ["receive", "-o", join(folder, "file")], { files: { file: "old" } }),
  "a program": takingBack((folder) => ["receive", ...keeper(folder)]),
  "a program, with --reply": takingBack((folder) => ["receive", "--reply", ...returner(folder)], { replies: true }),
  "exec": takingBack((folder) => ["exec", ...returner(folder)], { ways: ["put", "chunked"], replies: true }),
  "stdout": irreversible(async (t, runtime) => {
    const server = await start(t, runtime, ["receive", "-", ...STALL]);
    return { server, output: server.stdout };
  }),
  "a FIFO": irreversible(async (t, runtime) => {
    const fifo = join(scratch(), "fifo");
    await run(["mkfifo", fifo]);
    const output = launch(t, ["cat", fifo]).stdout;
    return { server: await start(t, runtime, ["receive", "-o", fifo, ...STALL]), output };
  }),
  "a file": sending(["folder/large"]),
  "stdin": sending([], { input: LARGE }),
  "stdin, with --wait-eof": sending(["--wait-eof"], { input: LARGE }),
  "zip": sending(["folder"]),
  "tar": sending(["folder", "-a", "tar"]),
  "tar.gz": sending(["folder", "-a", "tar.gz"], { unpack: gunzipSync }),
};

everywhere(`${TRANSFERS} cut transfers store nothing and spend nothing`, async (t, runtime) => {
  const kinds = Object.entries(ROUNDS);
  let [rounds, cuts] = [0, 0];
  async function work() {
    while (cuts < TRANSFERS || rounds < kinds.length) {
      const round = rounds++;
      const [kind, play] = kinds[round % kinds.length];
      const random = seeded(SEED * 1e6 + round);
      const first = random(3);
      const endings = Array.from({ length: CUTS_PER_LINK }, (_, index) => Object.values(ENDINGS)[(first + index) % 3]);
      const made = await play({ t, runtime, random, endings }).catch((cause) => {
        throw new Error(`Round ${round} of seed ${SEED}, ${kind}: ${cause.message}`, { cause });
      });
      cuts += made;
    }
  }
  await Promise.all(Array.from({ length: LINKS_AT_ONCE }, work));
  t.diagnostic(`${cuts} cuts on ${rounds} links`);
}, OPTIONS);
