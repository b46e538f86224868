// What the pages of an encrypted link say until their script has come.
import assert from "node:assert/strict";
import { scratch } from "../../support/data.js";
import { start } from "../../support/pipedrop.js";
import { NODE } from "../../support/runtimes.js";
import { assertSound, inBrowser, press, visit } from "./fixtures.js";
import { buttons, reaches, says } from "./saving.js";

for (const [args, button] of [[["receive", scratch()], "Send"], [["send", "--text", "hello"], "Show"]]) {
  inBrowser(`the page of ${args[0]} --encrypt has a way forward if its script is late or lost`, async (t) => {
    const server = await start(t, NODE, [...args, "--encrypt"]);
    const { page } = await visit(t, server.url, { prepare: (page) => page.clock.install() });
    const held = Promise.withResolvers();
    await page.route("**/*.js", held.resolve, { times: 1 });
    await page.reload({ waitUntil: "domcontentloaded" });
    await reaches(page, "waiting");
    await says(page, "Opening the link…");

    await page.clock.fastForward(30_000);
    await says(page, "Cannot load this page's script");
    await reaches(page, "failed");
    assert.deepEqual(await buttons(page), ["Reload the page"]);
    await assertSound(page);
    await (await held.promise).continue();
    await reaches(page, "ready");
    await page.getByRole("button", { name: "Reload the page" }).waitFor({ state: "detached" });

    await page.route("**/*.js", (route) => route.abort(), { times: 1 });
    await page.reload();
    await reaches(page, "failed");
    await press(page, "Reload the page");
    await reaches(page, "ready");
    await page.clock.fastForward(30_000);
    assert.ok((await buttons(page)).includes(button));
    assert.doesNotMatch(await page.locator("main").innerText(), /Cannot load|Opening|Reload/);
  });
}
