// The example Worker, on the Durable Object records and R2 objects that 13d3934 wrote.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, it } from "node:test";
import { large, LARGE_CUT, PART_SIZE, TEXT, TEXT_CUT } from "../released/contents.js";
import { curl } from "../support/clients.js";
import { sha256 } from "../support/data.js";
import { patch, tus } from "../support/tus.js";
import { AS_OWNER, OWNER_HEADERS, startDropService } from "./drop-service.js";
import { bundle } from "./workerd.js";

const { links, uploads, storage, objects } = JSON.parse(
  readFileSync(new URL("../released/worker.json", import.meta.url)),
);
const service = await startDropService({ after }, {}, { script: await bundle("test/released/worker.js") });
const test = (title, body) => it(title, { timeout: 120_000 }, body);
const linkTo = (name) => `${service.url}d/${links[name]}/`;
const uploadAt = (name) => `${service.url}.tus/${uploads[name]}`;

/** A part is too large to keep, so it is stored again. R2 gives it a new upload id and ETag, which are opaque. */
async function restorePart(bucket, values) {
  const { target } = values.upload;
  const { httpMetadata, customMetadata: { "pipedrop-reserved": _, ...customMetadata } } = objects[target.key];
  const multipart = await bucket.createMultipartUpload(target.key, { httpMetadata, customMetadata });
  const { etag } = await multipart.uploadPart(1, new Uint8Array(large().subarray(0, PART_SIZE)));
  target.uploadId = multipart.uploadId;
  values["part:1"] = etag;
}

async function restore() {
  const bucket = await service.miniflare.getR2Bucket("FILES");
  for (const [key, { text, ...metadata }] of Object.entries(objects)) await bucket.put(key, text, metadata);
  await restorePart(bucket, storage[`UPLOADS/${uploads.large}`].values);
  for (const [path, content] of Object.entries(storage)) {
    const response = await fetch(`${service.url}.storage/${path}`, { method: "PUT", body: JSON.stringify(content) });
    assert.deepEqual(await response.json(), content);
  }
}

async function assertWorksOnce(link, content) {
  const reply = await curl(link);
  assert.deepEqual([reply.status, sha256(reply.body)], [200, sha256(content)]);
  assert.equal((await curl(link)).status, 410);
  return reply;
}

/** Asserts how far an upload is, sends the rest if there is any, and gives the link that it was answered with. */
async function finish(name, content, offset) {
  const { headers } = await tus("HEAD", uploadAt(name), OWNER_HEADERS);
  assert.deepEqual([headers["upload-offset"], headers["upload-length"]], [`${offset}`, `${content.length}`]);
  if (offset < content.length) {
    assert.equal((await patch(uploadAt(name), offset, content.slice(offset), OWNER_HEADERS)).status, 204);
  }
  return service.at((await tus("GET", uploadAt(name), OWNER_HEADERS)).text.trim());
}

await restore();

test("an unused link works once, with its file's name and type", async () => {
  const { headers } = await assertWorksOnce(linkTo("unused"), TEXT);
  assert.match(headers["content-type"], /^text\/x-verse/);
  assert.match(headers["content-disposition"], /unused/);
});

test("a download that was begun is spent by the rest of it", async () => {
  const reply = await curl(["-r", `${TEXT_CUT}-`, linkTo("begun")]);
  assert.deepEqual([reply.status, reply.text], [206, TEXT.slice(TEXT_CUT)]);
  assert.equal((await curl(linkTo("begun"))).status, 410);
});

test("a spent link stays spent, and its owner can replace it", async () => {
  assert.equal((await curl(linkTo("spent"))).status, 410);
  const renewed = await curl([...AS_OWNER, "-X", "POST", `${linkTo("spent")}.renew`]);
  await assertWorksOnce(renewed.text.trim(), TEXT);
});

test("an upload of less than a part, with a digest, is finished", async () => {
  await assertWorksOnce(await finish("small", TEXT, TEXT_CUT), TEXT);
});

test("an upload with a part in R2 is finished, under the name that it reserved", async () => {
  await assertWorksOnce(await finish("large", large(), LARGE_CUT), large());
  const { prefix, key } = storage[`UPLOADS/${uploads.large}`].values.upload.target;
  assert.deepEqual(await service.keys(prefix), [key]);
});

test("a finished upload still tells its link", async () => {
  const link = await finish("finished", TEXT, TEXT.length);
  assert.equal(link, linkTo("finished"));
  await assertWorksOnce(link, TEXT);
});
