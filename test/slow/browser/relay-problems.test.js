// What a browser gets from a relay that cannot pass its request on, and from a link that is busy.
import assert from "node:assert/strict";
import { it } from "node:test";
import { serveThrough } from "../../../src/host/mod.ts";
import { begin, curl } from "../../support/clients.js";
import { filesIn, scratch, scratchFile } from "../../support/data.js";
import { start } from "../../support/pipedrop.js";
import { hurried, shownOn } from "../../support/random-visitor.js";
import { startThrough, TOKEN } from "../../support/relay.js";
import { RELAYS, restartWithout } from "../../support/restarting-relay.js";
import { NODE } from "../../support/runtimes.js";
import { assertSound, heading, inBrowser, ownErrors, press, visit } from "./fixtures.js";

const SILENT = "This link does not answer";
const inState = (page, state) => page.locator(`body[data-state=${state}]`).waitFor();

for (const [name, startRelay] of Object.entries(RELAYS)) {
  inBrowser(`pages outlast a restart of ${name}, keep their keys and spend nothing`, async (t) => {
    const relay = await startRelay(t);
    const through = (...args) => startThrough(t, NODE, relay, args);
    const [file, encrypted, folder, program] = await Promise.all([
      through("send", scratchFile("a.bin", "content")),
      through("send", scratchFile("secret.bin", "content"), "--encrypt"),
      through("send", scratch({ first: "1", second: "2" }), "--password", "sesame"),
      through("exec", "--", "printenv", "QUERY_STRING"),
    ]);
    const reconnect = await restartWithout(t, relay, file, encrypted, folder, program);
    const tabs = await Promise.all([
      visit(t, `${file.url}a.bin?pipedrop-proceed=1`),
      visit(t, encrypted.url),
      visit(t, folder.url, { httpCredentials: { username: "any", password: "sesame" } }),
      visit(t, `${program.url}?a%20b`),
    ]);
    for (const { page, response } of tabs) {
      assert.equal(response.status(), 404);
      await heading(page, SILENT);
      assert.doesNotMatch((await shownOn(page)).text, /mistyped|check the link/i);
    }
    const pages = tabs.map(({ page }) => page);
    await assertSound(pages[0]);

    await relay.stop();
    await pages[0].waitForEvent("requestfailed", (request) => /REFUSED/.test(request.failure().errorText));
    await relay.restart();
    // This one has no script, and its first refresh comes in five seconds.
    const plain = await visit(t, `${program.url}?a=1`, { javaScriptEnabled: false });
    await heading(plain.page, SILENT);
    reconnect();

    await heading(pages[0], "a.bin");
    await heading(pages[1], "secret.bin");
    await pages[2].getByRole("link", { name: "second" }).waitFor();
    await heading(pages[3], "Open this link?");
    await heading(plain.page, "Open this link?");
    assert.deepEqual([file, encrypted, folder, program].flatMap((command) => command.events("start")), []);
    assert.deepEqual(tabs.flatMap(({ errors }) => ownErrors(errors)), []);
    await press(pages[3], "Continue");
    await pages[3].getByText("a%20b", { exact: true }).waitFor();
  });

  inBrowser(`a mistyped, a used and an absent link at ${name} end in plain words`, async (t) => {
    const relay = await startRelay(t);
    const wrong = await visit(t, `${relay.url}later/#key`, { prepare: (page) => hurried(page, 30) });
    await inState(wrong.page, "gone");
    const { text, controls } = await shownOn(wrong.page);
    assert.match(text, /It may be mistyped/);
    assert.deepEqual([/restarted|Trying/.test(text), controls], [false, ["Try again"]]);
    await assertSound(wrong.page);
    const plain = await visit(t, `${relay.url}later/#key`, { javaScriptEnabled: false });

    const inbox = scratch();
    const receiver = await startThrough(t, NODE, relay, ["receive", inbox, "--path", "later"]);
    for (const { page } of [wrong, plain]) {
      await press(page, "Try again");
      await heading(page, "Send files");
      assert.equal(new URL(page.url()).hash, "#key");
    }

    receiver.child.kill("SIGKILL");
    await receiver.exited;
    await plain.page.fill("#text", "hello");
    await press(plain.page, "Send");
    await plain.page.getByText("What you sent may not have arrived").waitFor();
    assert.deepEqual(filesIn(inbox), {});
    const away = await visit(t, receiver.url);
    await away.page.getByText("The other side has lost its connection").waitFor();
    await away.context.setOffline(true);
    await away.page.getByText("You are offline").waitFor();

    const sender = await startThrough(t, NODE, relay, ["send", scratchFile("a", "1"), "--grace", "0"]);
    await curl(sender.url);
    await sender.exited;
    const used = await visit(t, sender.url);
    await heading(used.page, "This link has been used");
    await assertSound(used.page);
    assert.deepEqual([away.response.status(), used.response.status()], [503, 410]);
  });
}

inBrowser("a direct link that was busy comes back by itself, and waits for a press", async (t) => {
  const server = await start(t, NODE, ["exec", "--keep", "--jobs", "1", "--queue", "0", "--", "cat"]);
  const holder = await begin(t, "POST", server.url, { "content-length": 2 }, "a");
  await server.event("start");
  const { page, response } = await visit(t, server.url, { prepare: hurried });
  assert.equal(response.status(), 429);
  holder.socket.write("b");
  await heading(page, "Open this link?");
  assert.equal(server.events("start").length, 1);
});

it("a handler that does not know a page's retry is told that it is a prefetch", async (t) => {
  const relay = await RELAYS["pipedrop relay"](t);
  const server = await serveThrough(relay.url, ({ headers }) => new Response(headers.get("purpose")), { token: TOKEN });
  const purposeOf = async (query, accept) => (await curl(["-H", `accept: ${accept}`, server.url + query])).text;
  const purposes = [
    await purposeOf("?pipedrop-retry=1", "text/html"),
    await purposeOf("?pipedrop-retry=1&pipedrop-proceed=1", "text/html"),
    await purposeOf("?pipedrop-retry=1", "*/*"),
  ];
  await server.close();
  assert.deepEqual(purposes, ["prefetch", "", ""]);
});
