// The example as wrangler bundles it. That differs from a plain bundle in ways that reach the pages' inline scripts.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { it } from "node:test";
import { lanUrl, launchBrowser, openPage } from "../../support/browser.js";
import { noise, scratchFile, sha256 } from "../../support/data.js";
import { lacks } from "../../support/needs.js";
import { put } from "../../support/put.js";
import { NODE } from "../../support/runtimes.js";
import { PASSWORD, startDropService } from "../../edge/drop-service.js";
import { deployDry } from "../../edge/wrangler.js";

const dryRun = await deployDry("examples/worker");

it("wrangler accepts the example", () => {
  assert.equal(dryRun.status, 0, dryRun.stderr);
  assert.doesNotMatch(dryRun.stderr, /warning/i);
  for (const binding of ["FILES", "LINKS", "UPLOADS"]) assert.match(dryRun.stdout, new RegExp(`env\\.${binding}`));
});

it(
  "Chromium uploads a file, downloads it once, gets a new link, and decrypts one of put",
  { timeout: 180_000 },
  async (t) => {
    if (lacks(t, "chromium")) return;
    const service = await startDropService(t, {}, { script: dryRun.script() });
    const browser = await launchBrowser();
    const owner = await openPage(t, browser, { httpCredentials: { username: "me", password: PASSWORD } });
    const guest = await openPage(t, browser);
    t.after(() => browser.close());
    const press = ({ page }, name) => page.getByRole("button", { name }).click();
    // More than the page sends in one request.
    const bytes = noise(34_000_000);

    await owner.page.goto(lanUrl(service.url));
    assert.deepEqual(owner.errors, []);
    const chooser = owner.page.waitForEvent("filechooser");
    await press(owner, "Choose files");
    await (await chooser).setFiles(scratchFile("Été 汉.bin", bytes));
    await press(owner, "Send 1 file");
    const link = await owner.page.getByRole("link", { name: /\/d\// }).getAttribute("href");

    await guest.page.goto(link);
    const started = guest.page.waitForEvent("download");
    await press(guest, "Download");
    const download = await started;
    assert.equal(sha256(readFileSync(await download.path())), sha256(bytes));
    assert.equal(download.suggestedFilename(), "Été 汉.bin");
    assert.deepEqual([...owner.errors, ...guest.errors], []);
    assert.equal((await guest.page.goto(link)).status(), 410);

    await owner.page.goto(`${link}.renew`);
    await press(owner, "Issue a new link");
    const renewed = await owner.page.getByText(/\/d\//).textContent();
    assert.equal((await guest.page.goto(renewed.trim())).status(), 200);

    const secret = noise(200_000);
    const { stdout } = await put(t, NODE, [
      "--encrypt",
      "--password",
      PASSWORD,
      scratchFile("Été.bin", secret),
      service.url,
    ]);
    await guest.page.goto(lanUrl(stdout.trim()));
    const decrypted = guest.page.waitForEvent("download");
    await press(guest, "Download");
    const saved = await decrypted;
    assert.deepEqual([saved.suggestedFilename(), sha256(readFileSync(await saved.path()))], [
      "Été.bin",
      sha256(secret),
    ]);
  },
);
