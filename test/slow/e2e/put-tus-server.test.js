// put on a tus endpoint that is no pipedrop: the protocol's reference server for Node.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import http from "node:http";
import { join } from "node:path";
import { it } from "node:test";
import { FileStore } from "@tus/file-store";
import { Server } from "@tus/server";
import { cuttingProxy } from "../../support/cutting-proxy.js";
import { filesIn, noise, scratch, sha256 } from "../../support/data.js";
import { meddlingProxy, put, through } from "../../support/put.js";
import { anywhere, NODE } from "../../support/runtimes.js";

const VIDEO = noise(36_000_000);

/** `finished` has the hash of each whole upload, by its address. */
async function tusServer(t, { extensions, ...options } = {}) {
  const directory = scratch();
  const datastore = Object.assign(new FileStore({ directory }), extensions && { extensions });
  const tus = new Server({ path: "/files", datastore, ...options });
  const server = http.createServer((request, response) => tus.handle(request, response));
  t.after(() => server.close().closeAllConnections());
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();
  /** The name and the hash of the upload at each address of a text. */
  const uploadsAt = (text) =>
    text.trim().split("\n").map((url) => {
      const path = join(directory, url.split("/").pop());
      const { metadata, size } = JSON.parse(readFileSync(`${path}.json`, "utf8"));
      const content = readFileSync(path);
      assert.equal(size, content.length);
      return [metadata.relativePath ?? metadata.filename, sha256(content)];
    });
  return { port, url: `http://127.0.0.1:${port}/files`, uploadsAt };
}

anywhere("put resumes on another tus server, and prints the uploads' addresses", async (t, runtime) => {
  const small = Object.fromEntries([..."abcdef"].map((name) => [`d/${name}`, name]));
  const cwd = scratch({ ...small, "d/empty": "", "d/video": VIDEO });
  const server = await tusServer(t);
  for (const [path, expected] of [["d", filesIn(cwd, sha256)], ["-", { stdin: sha256(VIDEO) }]]) {
    const proxy = await cuttingProxy(t, server.port, [9e6, 21e6], (index) => ["reset", "close"][index]);
    const input = path === "-" ? VIDEO : "";
    const { status, stdout, stderr } = await put(t, runtime, [path, through(server.url, proxy.port)], { cwd, input });
    assert.deepEqual([status, proxy.cuts], [0, 2], stderr);
    assert.deepEqual(server.uploadsAt(stdout), Object.entries(expected));
  }
});

it("put measures stdin for a server that needs the length, and does without OPTIONS", async (t) => {
  const server = await tusServer(t, { extensions: ["creation"] });
  const proxy = await meddlingProxy(t, server, ({ method }, response) => {
    return method === "OPTIONS" && Boolean(response.writeHead(501).end());
  });
  for (const [url, input] of [[server.url, VIDEO], [proxy.url, ""]]) {
    const { status, stdout, stderr } = await put(t, NODE, ["-", url], { input });
    assert.equal(status, 0, stderr);
    assert.deepEqual(server.uploadsAt(stdout), [["stdin", sha256(input)]]);
  }
});

it("put prints such a server's own reply, and its refusal", async (t) => {
  const onUploadFinish = (_, { metadata }) => ({ status_code: 200, body: `got ${metadata.filename}\n` });
  const server = await tusServer(t, { maxSize: 5, onUploadFinish });
  const cwd = scratch({ long: "too long", short: "ok" });
  const { status, stdout, stderr } = await put(t, NODE, ["long", "short", server.url], { cwd });
  assert.deepEqual([status, stdout], [1, "got short\n"]);
  assert.match(stderr, /Cannot send "long": Maximum size exceeded/);
});
