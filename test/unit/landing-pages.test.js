// What the download and list pages offer, and to whom.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { noise, scratch } from "../support/data.js";
import { BROWSER, linksIn, PREVIEWER } from "../support/listing.js";
import { NODE } from "../support/runtimes.js";

const { once, redirect, send } = await import(NODE.module("mod.ts"));
const { archiveSource, fileSource } = await import(NODE.module("src/host/mod.ts"));
const LINK = "http://host/";
const ANDROID =
  "Mozilla/5.0 (Linux; Android 14; K) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/133.0 Mobile Safari/537.36";
const IPHONE =
  "Mozilla/5.0 (iPhone; CPU iPhone OS 17_5 like Mac OS X) AppleWebKit/605.1.15 (KHTML, like Gecko) Mobile/15E148";
const IN_APP = [
  `${ANDROID} Telegram-Android/11.8.3 (Google Pixel 8; Android 14; SDK 34; HIGH)`,
  `${ANDROID} WhatsApp/2.23.20.1 A`,
  `${IPHONE} Snapchat/13.10.0.40 (like Safari/8618.2.12.10.4, panda)`,
  `${IPHONE} [Pinterest/iOS]`,
];
const PREVIEWERS = [
  "TelegramBot (like TwitterBot)",
  `${ANDROID} TelegramBot (like TwitterBot)`,
  "WhatsApp/2.23.20.1 A",
];

const ask = (handler, agent = BROWSER, url = LINK) =>
  handler(new Request(url, { headers: { "user-agent": agent, "accept": "text/html" } }));
const textOf = async (...args) => await (await ask(...args)).text();
const listOf = async (...args) => linksIn(await textOf(...args), LINK);
const folderOf = (names) => archiveSource(scratch(Object.fromEntries(names.map((name) => [name, name]))));

it("files are listed in natural order, and each folder's stay together", async () => {
  const names = ["a/9", "a/z", "A/m", "a b/1", "été", "IMG_1.jpg", "img_2.jpg", "IMG_10.jpg", "sub2/x", "sub10/x"];
  assert.deepEqual(Object.keys(await listOf(send(await folderOf(names)))), names);
});

it("a long list has the files that come first in that order", async () => {
  const names = Array.from({ length: 1200 }, (_, index) => `IMG_${index}`);
  assert.deepEqual(Object.keys(await listOf(send(await folderOf(names)))), names.slice(0, 500));
});

it("an app's own browser gets the list, whose links give the files; its previewer gets neither", async () => {
  const source = await folderOf(["a b"]);
  for (const path of ["/", undefined]) {
    const handler = send(source, { path });
    for (const agent of IN_APP) {
      assert.equal(await textOf(handler, agent, (await listOf(handler, agent))["a b"]), "a b");
    }
    for (const agent of PREVIEWERS) {
      assert.deepEqual(await listOf(handler, agent), {});
      assert.match(await textOf(handler, agent, (await listOf(handler))["a b"]), /Continue/);
    }
  }
});

it("whatever names an app spends nothing by opening a link", async () => {
  const gate = once();
  const source = await folderOf(["a"]);
  for (const handler of [redirect("http://elsewhere/", { gate }), send(source, { gate, inline: true })]) {
    for (const agent of [...IN_APP, ...PREVIEWERS]) assert.match(await textOf(handler, agent), /<button/);
  }
  assert.equal(gate.left, 1);
});

it("a page gives the size of a file that was replaced after launch, and of its archive", async () => {
  const folder = scratch({ a: "1" });
  const handlers = [
    [send(await fileSource(join(folder, "a")))],
    [send(await archiveSource(folder))],
    [send(await archiveSource(folder)), PREVIEWER],
    [send(await archiveSource(folder), { gate: once({ strict: true }) })],
  ];
  writeFileSync(join(folder, "a"), noise(3_000_000));
  for (const args of handlers) assert.match(await textOf(...args), /class="soft">[^<]*3(\.0)? MB/);
});
