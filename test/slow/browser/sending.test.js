import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { begin } from "../../support/clients.js";
import { noise, scratch, scratchFile } from "../../support/data.js";
import { ANDROID } from "../../support/listing.js";
import { start } from "../../support/pipedrop.js";
import { NODE } from "../../support/runtimes.js";
import { assertSound, inBrowser, MARKUP, press, visit } from "./fixtures.js";

const TEXT = `\ufeff\n  ${MARKUP}\t</pre>&amp;\u00a0汉堡 \r\n${"long".repeat(50)}\n\n`;

const contentOf = async (download) => readFileSync(await download.path(), "utf8");

/** What a paste would bring. */
async function pasted(page) {
  await page.evaluate(`addEventListener("paste", (event) => self.pasted = event.clipboardData.getData("text/plain"))`);
  await page.keyboard.press("ControlOrMeta+V");
  return await page.evaluate("self.pasted");
}

inBrowser("three files that are tapped at once all arrive, and spend the link", async (t) => {
  const files = { [MARKUP]: "1", "50% #1?.jpg": "2", [`sub/${"long".repeat(50)}.txt`]: "3" };
  const server = await start(t, NODE, ["send", scratch(files)]);
  const { page, errors } = await visit(t, server.url.slice(0, -1));
  assert.deepEqual(await page.getByRole("link").allTextContents(), Object.keys(files));
  await assertSound(page);
  const downloads = [];
  const all = page.waitForEvent("download", (download) => downloads.push(download) === 3);
  await page.evaluate("for (const link of document.links) link.click()");
  await all;
  assert.deepEqual((await Promise.all(downloads.map(contentOf))).sort(), ["1", "2", "3"]);
  assert.ok(downloads.some((download) => download.suggestedFilename() === `${"long".repeat(50)}.txt`));
  assert.deepEqual([await server.exited, errors], [0, []]);
});

for (const javaScriptEnabled of [true, false]) {
  inBrowser(`the archive's button is in reach above a long list (JavaScript: ${javaScriptEnabled})`, async (t) => {
    const files = Object.fromEntries(Array.from({ length: 501 }, (_, index) => [`${1000 + index}.txt`, `${index}`]));
    const server = await start(t, NODE, ["send", scratch(files)]);
    const { page, errors } = await visit(t, server.url, { javaScriptEnabled });
    const { y, height } = await page.getByRole("button", { name: "Download" }).boundingBox();
    assert.ok(y + height < page.viewportSize().height);
    await page.getByText("the first 500 files").waitFor();
    const [file] = await Promise.all([page.waitForEvent("download"), page.getByText("1499.txt").click()]);
    assert.equal(await contentOf(file), "499");
    const [archive] = await Promise.all([page.waitForEvent("download"), press(page, "Download")]);
    assert.match(await contentOf(archive), /^PK[^]*1500\.txt/);
    assert.deepEqual([await server.exited, errors], [0, []]);
  });
}

inBrowser("text is shown as text, and copied and saved exactly, after the server has gone", async (t) => {
  const server = await start(t, NODE, ["send", "--wait-eof", "--grace", "1h"], { input: TEXT });
  const { page, errors } = await visit(t, server.url, { userAgent: ANDROID });
  await assertSound(page);
  assert.deepEqual([server.events("start"), await page.evaluate("navigator.clipboard")], [[], undefined]);
  await press(page, "Show");
  assert.equal(await server.exited, 0);
  await press(page, "Copy");
  await page.getByText("Copied").waitFor();
  assert.equal(await page.locator("#text").textContent(), TEXT);
  assert.equal(await pasted(page), TEXT);
  await assertSound(page);
  const [download] = await Promise.all([page.waitForEvent("download"), page.getByText("Save as a file").click()]);
  assert.deepEqual([await contentOf(download), errors], [TEXT, []]);
});

inBrowser("text is shown without JavaScript, and at once with --inline", async (t) => {
  const server = await start(t, NODE, ["send", "--text", MARKUP, "--name", "page.html"]);
  const { page } = await visit(t, server.url, { javaScriptEnabled: false });
  await page.getByRole("button", { name: "Download" }).waitFor();
  await press(page, "Show");
  await page.getByText(MARKUP).waitFor();
  const inline = await start(t, NODE, ["send", "--inline"], { input: MARKUP });
  await (await visit(t, inline.url)).page.getByText(MARKUP).waitFor();
  assert.deepEqual([await server.exited, await inline.exited], [0, 0]);
});

inBrowser("a press that must wait for another client says so, and works once that has failed", async (t) => {
  const big = noise(24_000_000);
  for (
    const [args, target] of [
      [[scratchFile("big", big)], "button.main"],
      [[scratch({ big, small: "1" })], "text=small"],
    ]
  ) {
    const server = await start(t, NODE, ["send", ...args]);
    const { page } = await visit(t, server.url);
    const other = await begin(t, "GET", server.url, {}, "", { paused: true, localAddress: "127.0.0.2" });
    await server.event("start");
    // Playwright looks at no page whose navigation is waiting, so the page itself must tell.
    await page.evaluate(`new MutationObserver(() => console.log(document.body.innerText))
      .observe(document.body, { childList: true, subtree: true })`);
    const told = page.waitForEvent("console", (message) => message.text().includes("Another download is running"));
    await Promise.all([told, page.click(target, { noWaitAfter: true })]);
    const download = page.waitForEvent("download");
    other.socket.resetAndDestroy();
    assert.equal(await (await download).failure(), null);
  }
});

inBrowser("Show waits for another client too, and says when that has used the link", async (t) => {
  const server = await start(t, NODE, ["send", "--text", "secret", "--grace", "1h"]);
  const { page } = await visit(t, server.url);
  // Its system holds the whole text, and the server waits for it to close. Android's grace then keeps the server up.
  const options = { paused: true, localAddress: "127.0.0.2" };
  const other = await begin(t, "GET", `${server.url}text.txt`, { "user-agent": ANDROID }, "", options);
  await server.event("start");
  await press(page, "Show");
  await page.getByText("Another download is running").waitFor();
  other.socket.resume();
  await page.getByText("This link has been used").waitFor();
  assert.equal(await page.locator("#text").textContent(), "");
});
