// Pages that are reached by another address than the link that the command printed.
import assert from "node:assert/strict";
import { HOST, lanUrl } from "../../support/browser.js";
import { filesIn, scratch, scratchFile } from "../../support/data.js";
import { lacks } from "../../support/needs.js";
import { startNginx } from "../../support/nginx.js";
import { start } from "../../support/pipedrop.js";
import { everywhere, NODE } from "../../support/runtimes.js";
import { heading, inBrowser, press, visit } from "./fixtures.js";

const file = scratchFile("a.txt", "content");

async function sendFile(page) {
  await page.setInputFiles("#files", file);
  await press(page, "Send");
}

inBrowser("both pages work at a link with punctuation after it, and show the link without", async (t) => {
  const folder = scratch();
  const receiver = await start(t, NODE, ["receive", folder, "--keep"]);
  const sender = await start(t, NODE, ["send", file, "--keep"]);
  for (const mangle of [(link) => `${link}).`, (link) => `${link.slice(0, -1)}%20`]) {
    const { page } = await visit(t, mangle(receiver.url));
    assert.equal(await page.locator("#address").textContent(), lanUrl(receiver.url));
    await sendFile(page);
    await heading(page, "Sent");

    await page.goto(lanUrl(mangle(sender.url)));
    assert.equal(await page.locator("#address").textContent(), `${lanUrl(sender.url)}a.txt`);
    const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Download")]);
    assert.deepEqual([download.suggestedFilename(), await download.failure()], ["a.txt", null]);
  }
  assert.deepEqual(filesIn(folder), { "a.txt": "content", "a (1).txt": "content" });
});

everywhere("behind a bare proxy_pass, page and terminal name the flag that makes it work", async (t, runtime) => {
  if (lacks(t, "chromium", "nginx")) return;
  const folder = scratch();
  const first = await start(t, runtime, ["receive", folder]);
  const port = await startNginx(t, `location / { proxy_pass http://127.0.0.1:${first.port}; }`);
  const { page } = await visit(t, first.url, { port });
  await sendFile(page);
  const { message } = await first.event("failed");
  assert.match(message, new RegExp(`${HOST}:${port}.*127\\.0\\.0\\.1:${first.port}.*--public-url`));
  await page.getByText(message).first().waitFor();

  first.kill("SIGTERM");
  await first.exited;
  const listen = ["--host", "127.0.0.1", "--port", first.port, "--public-url", `http://${HOST}:${port}`];
  const second = await start(t, runtime, ["receive", folder], { listen });
  await page.goto(second.url);
  await sendFile(page);
  await heading(page, "Sent");
  assert.deepEqual(filesIn(folder), { "a.txt": "content" });
});
