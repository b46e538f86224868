// Clients that break transfers off at a chosen byte, and the rounds in which they do it.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { connect, curl, form, FORM_TYPE, head } from "../../support/clients.js";
import { filesIn, noise, scratch, seeded, sha256 } from "../../support/data.js";
import { start } from "../../support/pipedrop.js";
import { MIB } from "../../support/sizes.js";
import { metadata, TUS_BODY } from "../../support/tus.js";
import { scaled, SEED } from "./scale.js";

const CUTS_PER_LINK = scaled(9, 3);

export const ENDINGS = {
  close: (socket) => socket.destroy(),
  reset: (socket) => socket.resetAndDestroy(),
  silence: (socket) => socket.pause(),
};

const request = (method, url, headers, body) => Buffer.concat([Buffer.from(head(method, url, headers)), body]);
const sized = (method, url, headers, body) => request(method, url, { ...headers, "content-length": body.length }, body);

/** The bytes of a whole request, in each way to upload. */
export const UPLOADS = {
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
export const keeper = (folder) => ["--", "sh", "-c", KEEP, folder];
export const returner = (folder) => ["--", "sh", "-c", `${KEEP} && cat "$0/kept-$$"`, folder];

/** The hashes of the files in a folder, other than those that such a program did not keep. */
export function keptIn(folder) {
  return Object.entries(filesIn(folder, sha256)).filter(([name]) => !/^\.\d+$/.test(name)).map(([, hash]) => hash);
}

/** Half of the cuts fall near an end, where the headers and the boundaries are. */
export function cutPoint(random, limit) {
  return random.pick([random(limit), random(limit), random(400), limit - 1 - random(400)]);
}

/** Sends a part of an upload of up to `size` bytes, in one of these ways, and ends it. */
export async function cutUpload({ t, random }, url, end, { ways = Object.keys(UPLOADS), size = MIB } = {}) {
  const bytes = UPLOADS[random.pick(ways)](url, noise(1000 + random(size), random(1e9)));
  const client = await connect(t, url);
  // A form's file is whole at its closing boundary, a few bytes before the request is.
  await client.write(bytes.subarray(0, cutPoint(random, bytes.length - 4)));
  end(client.socket);
}

/**
 * Takes a reply's head and exactly `point` bytes after it from the system, and ends the download there. Gives a function
 * that reads on, and says if the reply was whole.
 */
export async function cutDownload({ t }, url, point, end) {
  const [cut, over] = [Promise.withResolvers(), Promise.withResolvers()];
  const buffer = Buffer.alloc(MIB / 4);
  let [header, tail, count] = ["", "", 0];
  const inBody = () => header.endsWith("\r\n\r\n");
  const onread = {
    buffer: () => buffer.subarray(0, !inBody() ? 1 : count < point ? point - count : undefined),
    callback(length) {
      const text = buffer.toString("latin1", Math.max(0, length - 7), length);
      if (inBody()) [tail, count] = [(tail + text).slice(-7), count + length];
      else header += text;
      if (!inBody()) return true;
      const declared = header.match(/^content-length: (\d+)/im)?.[1];
      if (declared ? count === Number(declared) : tail === "\r\n0\r\n\r\n") over.resolve(true);
      if (count === point) cut.resolve();
      return count !== point;
    },
  };
  const { socket, write } = await connect(t, url, { onread, collect: false });
  // On a busy machine the server may take this client for stalled, and cut it first.
  socket.on("close", () => {
    cut.resolve();
    over.resolve(false);
  });
  await write(head("GET", url));
  await cut.promise;
  assert.match(header, /^HTTP\/1\.1 200 /);
  end(socket);
  return () => socket.resume() && over.promise;
}

/** Has two clients race for a link, and gives the index and reply of the only one that was served. */
export async function race(argsOf) {
  // Into files, so that a client never stalls because this process is busy.
  const outputs = [0, 1].map(() => join(scratch(), "reply"));
  const replies = await Promise.all(outputs.map((output, index) => curl(["-o", output, ...argsOf(index)])));
  const served = replies.filter(({ status, exit }) => status === 200 && exit === 0);
  assert.equal(served.length, 1, String(replies.map(({ status, error }) => status + error)));
  const winner = replies.indexOf(served[0]);
  const body = readFileSync(outputs[winner]);
  rmSync(outputs[winner]);
  return [winner, body];
}

/** The same for two uploads, whose files `argsOf` is given. Gives the winner's content and reply. */
export async function raceUploads({ random }, argsOf) {
  const contents = [0, 1].map(() => noise(1 + random(MIB), random(1e9)));
  const inputs = scratch(contents);
  const [winner, reply] = await race((index) => argsOf(join(inputs, String(index))));
  return [contents[winner], reply];
}

/**
 * Plays each kind of round in turn, until there have been `total` cuts. A round has a link of its own, gets
 * `{ t, runtime, serve, random, endings }`, and says how many cuts it made. `serve(args, options)` starts a command.
 */
export async function playRounds(t, runtime, kindsByName, options) {
  const { total, atOnce, enders = Object.values(ENDINGS), serve = (...args) => start(t, runtime, ...args) } = options;
  const kinds = Object.entries(kindsByName);
  let [rounds, cuts] = [0, 0];
  async function work() {
    while (cuts < total || rounds < kinds.length) {
      const round = rounds++;
      const [kind, play] = kinds[round % kinds.length];
      const random = seeded(SEED * 1e6 + round);
      const first = random(enders.length);
      const endings = Array.from({ length: CUTS_PER_LINK }, (_, index) => enders[(first + index) % enders.length]);
      const made = await play({ t, runtime, serve, random, endings }).catch((cause) => {
        throw new Error(`Round ${round} of seed ${SEED}, ${kind}: ${cause.message}`, { cause });
      });
      cuts += made;
    }
  }
  await Promise.all(Array.from({ length: atOnce }, work));
  t.diagnostic(`${cuts} cuts on ${rounds} links`);
}
