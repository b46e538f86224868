// Which of a reply's headers make get change its bytes.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { it } from "node:test";
import { brotliCompressSync, deflateSync, gzipSync } from "node:zlib";
import { offerOf } from "../../src/client/offer.ts";
import { contentOf } from "../../src/client/reply-content.ts";
import { collect } from "../../src/lib/stages.ts";

const TEXT = Buffer.from("price=3D4=\r\nQUJD");

/** What get saves of a body that comes a byte at a time. */
async function saved(bytes, headers, name = "a") {
  let at = 0;
  const body = { read: () => Promise.resolve(at < bytes.length ? bytes.subarray(at, ++at) : undefined) };
  const content = contentOf({ body, headers: new Headers(headers) }, name, new AbortController().signal);
  return Buffer.from(await collect(content));
}

const STRAY = [
  ...["quoted-printable", "base64", "x-uuencode", "gzip"].map((name) => ({ "content-transfer-encoding": name })),
  ...["aws-chunked", "none", "binary", "ISO-8859-1", "base64", "text/plain"].map((name) => ({
    "content-encoding": name,
  })),
  { "x-amz-content-sha256": "STREAMING-UNSIGNED-PAYLOAD-TRAILER" },
];

it("a stray encoding changes no byte, and costs neither the length nor resuming", async () => {
  const url = new URL("http://server/a");
  for (const stray of STRAY) {
    assert.deepEqual(await saved(TEXT, stray), TEXT);
    const headers = new Headers({ ...stray, "content-length": "16", "etag": '"1"' });
    const { size, validator } = offerOf({ url, headers }, url);
    assert.deepEqual([size, validator], [16, '"1"']);
  }
});

it("what is said to be gzip and is not is saved as it is", async () => {
  for (const bytes of [TEXT, Buffer.from([0x1f]), Buffer.alloc(0)]) {
    assert.deepEqual(await saved(bytes, { "content-encoding": "gzip" }), bytes);
  }
});

it("real compression is undone, also beside a stray encoding, or else is an error", async () => {
  assert.deepEqual(await saved(gzipSync(TEXT), { "content-encoding": "gzip,aws-chunked" }), TEXT);
  assert.deepEqual(await saved(deflateSync(TEXT), { "content-encoding": "deflate", ...STRAY[0] }), TEXT);
  await assert.rejects(saved(gzipSync(TEXT).subarray(0, -4), { "content-encoding": "gzip" }), /Cannot decode "a"/);
  await assert.rejects(saved(brotliCompressSync(TEXT), { "content-encoding": "br" }), /"br" is not supported/);
});

it("a file whose own format is that compression keeps it", async () => {
  for (const [coding, name] of [["gzip", "a.tgz"], ["gzip", "a.svgz"], ["br", "a.js.br"], ["zstd", "a.tar.zst"]]) {
    assert.deepEqual(await saved(gzipSync(TEXT), { "content-encoding": coding }, name), gzipSync(TEXT));
  }
});
