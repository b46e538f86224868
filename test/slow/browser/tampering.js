// What can happen to an age file on its way to a browser.
import { Buffer } from "node:buffer";
import { once } from "node:events";
import http from "node:http";
import { buffer } from "node:stream/consumers";
import { PREFIX, SEALED } from "../../support/age.js";

/** Where the chunk begins that lies so many whole chunks before the last one. */
function chunkFromEnd(file, count) {
  const last = Math.ceil((file.length - PREFIX) / SEALED) - 1;
  return PREFIX + (last - count) * SEALED;
}

const cutAtChunkEnd = (file) => file.subarray(0, chunkFromEnd(file, 0));

/**
 * Each strikes near the end, when most of the file has been passed on. `length` is the Content-Length that is then
 * given: the `new` one, the `old` one, or `none`. One that `isSeenFirst` is noticed before saving begins.
 */
export const FAULTS = {
  "a flipped bit": {
    says: "it has been damaged or altered",
    change(file) {
      file[chunkFromEnd(file, 1) + 5] ^= 1;
      return file;
    },
  },
  "reordered chunks": {
    says: "it has been damaged or altered",
    change(file) {
      const [first, second, rest] = [2, 1, 0].map((count) => chunkFromEnd(file, count));
      const parts = [[0, first], [second, rest], [first, second], [rest]];
      return Buffer.concat(parts.map((part) => file.subarray(...part)));
    },
  },
  "a cut at a chunk's end, with a length to match": {
    says: "its end is missing",
    change: cutAtChunkEnd,
    isSeenFirst: true,
  },
  "a cut at a chunk's end, with no length": { says: "its end is missing", change: cutAtChunkEnd, length: "none" },
  "a dropped note": {
    says: "its note is missing",
    change: (file) => file,
    dropped: "pipedrop-note",
    isSeenFirst: true,
  },
  // This looks like a broken connection, and a strict link is spent by the time that the page asks for the rest.
  "a cut at a chunk's end, with the old length": {
    says: "has been used",
    change: cutAtChunkEnd,
    length: "old",
    strict: true,
  },
};

/** A loopback proxy that reads the first reply with content to its end, and never passes its last bytes on. */
export function withholdingProxy(t, link) {
  let isFirst = true;
  return bufferingProxy(t, link, ({ method, url }, { statusCode, headers }, body, response) => {
    const withholds = isFirst && method === "GET" && url.includes("pipedrop-proceed");
    isFirst &&= !withholds;
    response.writeHead(statusCode, { ...headers, connection: "close" });
    if (withholds) response.write(body.subarray(0, -3));
    else response.end(body);
  });
}

/** A loopback proxy that passes everything on, but the age file only as `fault` changes it. Gives the link through it. */
export function tamperingProxy(t, link, { change, length = "new", dropped }) {
  return bufferingProxy(t, link, ({ method }, answer, body, response) => {
    const isFile = method === "GET" && answer.headers["content-type"]?.includes("vnd.age");
    const passed = isFile ? change(body) : body;
    const head = { ...answer.headers, connection: "close" };
    if (isFile && length === "new") head["content-length"] = passed.length;
    if (isFile && length === "none") delete head["content-length"];
    if (isFile) delete head[dropped];
    response.writeHead(answer.statusCode, head).end(passed);
  });
}

async function bufferingProxy(t, link, pass) {
  const { port } = new URL(link);
  const server = http.createServer((request, response) => {
    const { method, url: path, headers } = request;
    http.request({ host: "127.0.0.1", port, method, path, headers, agent: false }, async (answer) => {
      pass(request, answer, await buffer(answer), response);
    }).on("error", () => response.destroy()).end();
  });
  t.after(() => server.close().closeAllConnections());
  await once(server.listen(0, "127.0.0.1"), "listening");
  return Object.assign(new URL(link), { port: server.address().port }).href;
}
