import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { it } from "node:test";
import { ageDecrypt, partsOf } from "../../support/age.js";
import { curl } from "../../support/clients.js";
import { cuttingProxy } from "../../support/cutting-proxy.js";
import { filesIn, noise, scratch, sha256 } from "../../support/data.js";
import { get } from "../../support/get.js";
import { lacks } from "../../support/needs.js";
import { meddlingProxy, put, through } from "../../support/put.js";
import { NODE } from "../../support/runtimes.js";
import { PASSWORD, startDropService } from "../../edge/drop-service.js";

it("put resumes on the example Worker, and prints a link for each file", async (t) => {
  const worker = await startDropService(t);
  const files = { video: noise(24_000_000), note: "hi", empty: "" };
  const cwd = scratch(files);
  for (const [paths, contents] of [[Object.keys(files), Object.values(files)], [["-"], [files.video]]]) {
    const proxy = await cuttingProxy(t, Number(new URL(worker.url).port), [7e6, 18e6]);
    const args = ["--password", PASSWORD, ...paths, through(worker.url, proxy.port)];
    const { status, stdout, stderr } = await put(t, NODE, args, { cwd, input: files.video });
    assert.deepEqual([status, proxy.cuts], [0, 2], stderr);
    const replies = await Promise.all(stdout.trim().split("\n").map((link) => curl(worker.at(link))));
    assert.deepEqual(replies.map(({ body }) => sha256(body)), contents.map(sha256));
  }
});

it("put --encrypt leaves the Worker no key, name or plaintext, and its links open with get and with age", async (t) => {
  if (lacks(t, "age")) return;
  const worker = await startDropService(t);
  const files = { "testament.csv": "heirloom,".repeat(700_000), "codicil (1).txt": "heirloom" };
  const proxy = await meddlingProxy(t, { url: worker.url, port: new URL(worker.url).port });
  const args = ["--encrypt", "--password", PASSWORD, ...Object.keys(files), proxy.url];
  const { status, stdout, stderr } = await put(t, NODE, args, { cwd: scratch(files) });
  assert.equal(status, 0, stderr);
  const [first, second] = stdout.trim().split("\n").map((link) => worker.at(link) + new URL(link).hash);
  const keys = [first, second].map((link) => partsOf(link).key);
  assert.notEqual(keys[0], keys[1]);

  const bucket = await worker.miniflare.getR2Bucket("FILES");
  const seen = proxy.requests.flatMap(({ path, headers }) => {
    const values = headers["upload-metadata"]?.split(",").map((pair) => atob(pair.split(" ")[1] ?? "")) ?? [];
    return [path, JSON.stringify(headers), ...values];
  });
  const stored = await worker.keys();
  assert.equal(stored.length, 2);
  for (const key of stored) {
    const object = await bucket.get(key);
    seen.push(key, JSON.stringify([object.httpMetadata, object.customMetadata]));
    seen.push(Buffer.from(await object.arrayBuffer()).toString("latin1"));
  }
  const secrets = [...keys, "testament", "codicil", "heirloom", "text/csv"];
  assert.deepEqual(secrets.filter((secret) => seen.some((text) => text.includes(secret))), []);

  assert.match((await get(NODE, [partsOf(first).url])).stderr, /missing or cut/);
  assert.match((await get(NODE, [first.replace(keys[0], keys[1])])).stderr, /does not fit/);
  assert.deepEqual(filesIn((await get(NODE, [second])).cwd), { "codicil (1).txt": "heirloom" });
  const { url } = partsOf(first);
  const halves = [await curl(["-r", "0-99999", url]), await curl(["-r", "100000-", url])];
  assert.equal(
    String(await ageDecrypt(keys[0], Buffer.concat(halves.map(({ body }) => body)))),
    files["testament.csv"],
  );
  assert.equal((await curl(["-A", "another", url])).status, 410);
});
