// Chromium speaks HTTP/2 to the Caddyfile of the recipes.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import { startCaddy } from "../../support/caddy.js";
import { noise, scratchFile, sha256 } from "../../support/data.js";
import { lacks } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { NODE } from "../../support/runtimes.js";
import { inBrowser, press, visit } from "./fixtures.js";

const TEXT = Buffer.from(noise(2_000_000).toString("hex"));
const file = scratchFile("notes.txt", TEXT);

async function openBehindCaddy(t, args, options) {
  const caddy = await startCaddy(t);
  const listen = ["--host", "127.0.0.1", "--port", caddy.upstream, "--path", "/p/", "--public-url", `${caddy.url}/p/`];
  const { url } = await start(t, NODE, args, { listen });
  const { page } = await visit(t, "about:blank", { ignoreHTTPSErrors: true, ...options });
  await page.goto(url);
  return page;
}

async function assertSaves(page, action) {
  const [download] = await Promise.all([page.waitForEvent("download"), action()]);
  assert.equal(sha256(readFileSync(await download.path())), sha256(TEXT));
}

inBrowser("behind Caddy the page downloads a text file", async (t) => {
  if (lacks(t, "caddy")) return;
  const page = await openBehindCaddy(t, ["send", file]);
  await assertSaves(page, () => press(page, "Download"));
});

inBrowser("behind Caddy a form gets a program's whole output, with the page's script and without", async (t) => {
  if (lacks(t, "caddy")) return;
  for (const javaScriptEnabled of [true, false]) {
    const page = await openBehindCaddy(t, ["receive", "--reply", "--", "cat"], { javaScriptEnabled });
    await page.setInputFiles("#files", file);
    await assertSaves(page, async () => {
      await press(page, "Send");
      if (javaScriptEnabled) await page.getByRole("link", { name: "Download" }).click();
    });
  }
});
