// What `receive` makes of bodies that are nested, encoded, or only a piece of a file.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { gzipSync } from "node:zlib";
import {
  assertRefused,
  attachment,
  caseName,
  field,
  file,
  GZIP,
  gzipped,
  multipart,
  nested,
  put,
  REFUSED,
  send,
  STORED,
  titleOf,
} from "../../support/bodies.js";
import { curl } from "../../support/clients.js";
import { filesIn, noise, scratch, sha256 } from "../../support/data.js";
import { start } from "../../support/pipedrop.js";
import { anywhere, NODE } from "../../support/runtimes.js";
import { create, patch, tus, tusUpload } from "../../support/tus.js";

/** The hash of each file in a folder, which is then emptied. */
function takeFiles(folder) {
  const files = Object.entries(filesIn(folder, sha256)).map(([name, hash]) => [caseName(name), hash]);
  for (const name of readdirSync(folder)) rmSync(join(folder, name), { recursive: true });
  return Object.fromEntries(files);
}

const hashes = (files) => Object.fromEntries(Object.entries(files).map(([name, bytes]) => [name, sha256(bytes)]));

anywhere("nested, encoded and whole uploads give the files that their senders have", async (t, runtime) => {
  const folder = scratch();
  const { url } = await start(t, runtime, ["receive", folder, "--keep"]);
  for (const [request, files] of STORED) {
    const { status, text } = await send(url, request);
    assert.deepEqual([status, takeFiles(folder)], [200, hashes(files)], `${text} for ${titleOf(request)}`);
  }
  const files = { "a.bin": noise(100_000), "b.txt": "café \r\nend \n" };
  const cwd = scratch(files);
  for (const encoder of ["", ";encoder=base64", ";encoder=quoted-printable"]) {
    await curl(["-F", `f=@a.bin${encoder},b.txt${encoder}`, url], { cwd });
    assert.deepEqual(takeFiles(folder), hashes(files), encoder);
  }
});

anywhere("pieces, unknown encodings and broken data replace nothing and spend nothing", async (t, runtime) => {
  const folder = scratch({ out: "good" });
  const server = await start(t, runtime, ["receive", "-o", join(folder, "out")]);
  const { url } = server;
  const transferCoded = put("a", gzipSync("abc"), { "transfer-encoding": "gzip, chunked" });
  const refused = [...REFUSED, [{ ...transferCoded, chunked: true }, 415, 'Transfer-Encoding "gzip"']];
  await assertRefused(url, refused);
  await server.event("failed", refused.length);
  for (const name of ["resumableChunkNumber", "flowChunkNumber"]) {
    assert.equal((await send(url, { method: "GET", path: `?${name}=1` })).status, 204);
  }

  const data = noise(3_000_000);
  await assert.rejects(tusUpload(url, data, { parallelUploads: 3 }), /400.*Upload-Concat is not supported/);
  for (const endpoint of [url, `${url}files/`, `${url}.tus/files/`]) {
    const namesEndpoint = ({ message }) => message.includes(`".tus": ${url}.tus\n`);
    await assert.rejects(tusUpload(url, Buffer.from("abc"), { endpoint }), namesEndpoint);
  }
  for (const method of ["OPTIONS", "HEAD", "PATCH", "PUT"]) {
    const { status } = await send(url, { method, path: "files/1", headers: { "tus-resumable": "1.0.0" } });
    assert.equal(status, 400, method);
  }
  assert.deepEqual(filesIn(folder), { out: "good" });
  assert.ok(!JSON.stringify(server.events("failed")).includes(new URL(url).pathname));

  const upload = await create(url, 3);
  const tusRequest = (method, path, headers) => ({
    method,
    path,
    headers: {
      "tus-resumable": "1.0.0",
      "content-type": "application/offset+octet-stream",
      "upload-length": 3,
      "upload-offset": 0,
      ...headers,
    },
    body: "abc",
  });
  const unsupported = [
    [{ "upload-concat": "final;/a /b" }, 400, "Upload-Concat"],
    [{ "content-range": "bytes 3-5/6" }, 400, "Content-Range"],
    [GZIP, 415, 'Content-Encoding "gzip"'],
    [{ "content-transfer-encoding": "base64" }, 415, '"base64"'],
  ];
  for (const [method, path] of [["POST", ".tus"], ["PATCH", upload.url.slice(url.length)]]) {
    await assertRefused(
      url,
      unsupported.map(([headers, ...rest]) => [{ ...tusRequest(method, path, headers), chunked: true }, ...rest]),
    );
  }
  await assertRefused(url, [[tusRequest("POST", ".tus", { "upload-offset": 3 }), 400, "starts at Upload-Offset 0"]]);
  const untyped = tusRequest("POST", ".tus", { "content-type": "text/plain", "upload-length": 0 });
  assert.equal((await send(url, { ...untyped, chunked: true })).status, 415);
  assert.equal((await patch(upload.url, 0, "a")).status, 204);
  const last = await tus("PUT", upload.url, { "x-http-method-override": "PATCH", "upload-offset": 1 }, "bc");
  assert.deepEqual([last.status, await server.exited, filesIn(folder)], [204, 0, { out: "abc" }]);
});

anywhere("the limits and --field hold for what is decoded or nested", async (t, runtime) => {
  const folder = scratch();
  const limits = ["--max-size", "1000", "--max-total", "1500", "--max-files", "3"];
  const { url } = await start(t, runtime, ["receive", folder, "--keep", "--field", "f", ...limits]);
  const zeros = (length) => Buffer.alloc(length);
  // 10 GB in all.
  const bomb = gzipSync(Buffer.concat(Array(1000).fill(gzipSync(zeros(10_000_000)))));
  const others = ["a", "b", "c", "d"].map((name) => attachment(name, "x"));
  const text = nested("g", [field("t", zeros(6_000_000))]);
  await assertRefused(url, [
    [put("a", bomb, { "content-encoding": "gzip, gzip" }), 413, "limit of 1 KB"],
    [put("a", gzipSync(zeros(1001)), GZIP), 413, "limit of 1 KB"],
    [gzipped(multipart([file("a", zeros(1000)), file("b", zeros(501))])), 413, "in all"],
    [gzipped(multipart([nested("g", [attachment("a", zeros(1001))])])), 413, "limit of 1 KB"],
    [multipart([field("f", gzipSync(zeros(11_000_000)), GZIP)]), 413, "the text"],
    [multipart([nested("f", [attachment("a", zeros(1001))])]), 413, "limit of 1 KB"],
    [multipart([nested("g", others)]), 413, "limit of 3 files"],
    [{ ...multipart([text, text]), chunked: true }, 413, "text fields"],
  ]);
  const exact = noise(1000);
  assert.equal((await send(url, put("exact", gzipSync(exact), GZIP))).status, 200);
  await send(url, multipart([nested("g", [file("no", "1")]), nested('"=?utf-8?q?f?="', [attachment("yes", "2")])]));
  assert.deepEqual(takeFiles(folder), hashes({ exact, yes: "2" }));
});

it("a nested file may be larger than all text, and a program is told no encoded length", async (t) => {
  const program = ["sh", "-c", 'echo "$PIPEDROP_SIZE/$(wc -c)"'];
  const { url } = await start(t, NODE, ["receive", "--keep", "--reply", "--", ...program]);
  const large = Buffer.alloc(20_000_000);
  assert.equal((await send(url, multipart([nested("f", [attachment("a", large)])]))).text, "/20000000\n");
  assert.equal((await send(url, put("a", gzipSync(large), GZIP))).text, "/20000000\n");
  assert.equal((await send(url, put("a.gz", "abc", GZIP))).text, "3/3\n");
});

it("exec passes an encoded piece on as it is", async (t) => {
  const { url } = await start(t, NODE, ["exec", "--", "cat"]);
  assert.equal((await send(url, put("", "abc", { ...GZIP, "upload-complete": "?0" }))).text, "abc");
});
