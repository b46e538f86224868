import assert from "node:assert/strict";
import { it } from "node:test";
import { curl } from "../support/clients.js";
import { cuttingProxy } from "../support/cutting-proxy.js";
import { noise, scratch, sha256 } from "../support/data.js";
import { put, through } from "../support/put.js";
import { NODE } from "../support/runtimes.js";
import { PASSWORD, startDropService } from "./drop-service.js";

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
