// A command and a visitor that share no network, and can each reach only the relay.
import assert from "node:assert/strict";
import { chmodSync, readFileSync } from "node:fs";
import { it } from "node:test";
import { chromium } from "playwright-core";
import { openPage } from "../../support/browser.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { cable, lacksNamespaces, namespace } from "../../support/namespace.js";
import { lacks, which } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { run } from "../../support/processes.js";
import { startRelay, startThrough } from "../../support/relay.js";
import { everywhere, NODE } from "../../support/runtimes.js";
import { quoted } from "../../support/sockets.js";
import { heading, press } from "./fixtures.js";

const RELAY = "10.9.0.1";
const LAPTOP = "10.9.1.2";
const VISITOR = "10.9.2.2";
/** curl's exit status. */
const CANNOT_CONNECT = 7;
const DATA = noise(5_000_000);
const data = scratchFile("holiday.bin", DATA);

/** Three namespaces in a row. The outer ones have a route to the relay's address, and to nothing beyond it. */
function network(t) {
  const [laptop, middle, visitor] = [namespace(t), namespace(t), namespace(t)];
  middle.ip("address", "add", `${RELAY}/32`, "dev", "lo");
  for (const [outer, device, address] of [[laptop, "laptop", LAPTOP], [visitor, "visitor", VISITOR]]) {
    const gateway = address.replace(/\d+$/, "1");
    cable([outer, "uplink", address], [middle, device, gateway]);
    outer.ip("route", "add", RELAY, "via", gateway);
  }
  return { laptop, middle, visitor };
}

const curlIn = ({ prefix }, ...args) => run([...prefix, "curl", "-qsSf", "--noproxy", "*", ...args]);

/** Starts the relay. `serve(args)` starts a command on the laptop, and checks that nothing there takes a connection. */
async function apart(t, runtime) {
  const { laptop, middle, visitor } = network(t);
  const relay = await startRelay(t, runtime, [], { prefix: middle.prefix, listen: ["--host", RELAY, "-p", "0"] });
  async function serve(args) {
    const command = await startThrough(t, runtime, relay, args, { prefix: laptop.prefix });
    const { status, stdout } = await run([...laptop.prefix, "ss", "-H", "--listening", "--tcp", "--udp", "--unix"]);
    assert.deepEqual([status, stdout], [0, ""]);
    assert.deepEqual(command.listening.urls, [command.url]);
    return command;
  }
  return { visitor, serve };
}

async function assertSpentByVisitor(command) {
  assert.equal(await command.exited, 0);
  assert.deepEqual(command.events("start").map(({ peer }) => peer), [VISITOR]);
}

async function browserIn(t, { prefix }) {
  const executablePath = scratchFile("chromium", `#!/bin/sh\nexec ${quoted([...prefix, which("chromium")])} "$@"\n`);
  chmodSync(executablePath, 0o755);
  const browser = await chromium.launch({ executablePath, args: ["--no-proxy-server"] });
  const tab = await openPage(t, browser, { viewport: { width: 360, height: 700 } });
  t.after(() => browser.close());
  return tab;
}

it("without a relay, the visitor cannot reach a command that listens", { timeout: 120_000 }, async (t) => {
  if (lacksNamespaces(t) || lacks(t, "ss")) return;
  const { laptop, middle, visitor } = network(t);
  const { url } = await start(t, NODE, ["send", data], {
    prefix: laptop.prefix,
    listen: ["--host", LAPTOP, "-p", "0"],
  });
  assert.match((await run([...laptop.prefix, "ss", "-H", "--listening", "--tcp"])).stdout, /^LISTEN/);
  assert.equal((await curlIn(visitor, url)).status, CANNOT_CONNECT);
  assert.equal(sha256((await curlIn(middle, url)).bytes), sha256(DATA));
});

everywhere("curl and Chromium download and upload across networks", async (t, runtime) => {
  if (lacksNamespaces(t) || lacks(t, "ss", "chromium")) return;
  const { visitor, serve } = await apart(t, runtime);
  const { page, errors } = await browserIn(t, visitor);

  const downloaders = {
    curl: async (url) => (await curlIn(visitor, url)).bytes,
    async chromium(url) {
      await page.goto(url);
      const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Download")]);
      assert.equal(download.suggestedFilename(), "holiday.bin");
      return readFileSync(await download.path());
    },
  };
  for (const [client, download] of Object.entries(downloaders)) {
    const command = await serve(["send", data]);
    assert.equal(sha256(await download(command.url)), sha256(DATA), client);
    await assertSpentByVisitor(command);
  }

  const uploaders = {
    curl: async (url) => assert.equal((await curlIn(visitor, "-T", data, url)).status, 0),
    async chromium(url) {
      await page.goto(url);
      await page.setInputFiles("#files", data);
      await press(page, "Send");
      await heading(page, "Sent");
    },
  };
  for (const [client, upload] of Object.entries(uploaders)) {
    const inbox = scratch();
    const command = await serve(["receive", inbox]);
    await upload(command.url);
    await assertSpentByVisitor(command);
    assert.deepEqual(filesIn(inbox, sha256), { "holiday.bin": sha256(DATA) }, client);
  }
  assert.deepEqual(errors, []);
});
