import assert from "node:assert/strict";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { close, lanUrl, launchBrowser } from "../support/browser.js";
import { noise } from "../support/data.js";
import { which } from "../support/needs.js";
import { start } from "../support/pipedrop.js";
import { RUNTIMES } from "../support/runtimes.js";
import { alternate, print } from "./measure.js";

const CONTENT = noise(4000);
const FILES = 2000;

/** Many small files from Chromium, through the page's script and through its plain form. */
export async function smallFilesByPage(bench) {
  if (!which("chromium")) return console.log("\nUploads by the page need chromium");
  const source = join(bench.dir, "source");
  mkdirSync(source);
  const paths = Array.from({ length: FILES }, (_, index) => join(source, `${index}.dat`));
  paths.forEach((path) => writeFileSync(path, CONTENT));
  const browser = await launchBrowser();
  bench.after(() => browser.close());

  /** Seconds from the press of Send to the page's "Sent". */
  async function send(url, inbox, javaScriptEnabled) {
    const context = await browser.newContext({ javaScriptEnabled });
    const page = await context.newPage();
    await page.goto(lanUrl(url));
    await page.setInputFiles("#files", paths);
    const button = await page.locator("#send").boundingBox();
    const began = performance.now();
    await page.mouse.click(button.x + button.width / 2, button.y + button.height / 2);
    while (!(await page.title().catch(() => "")).startsWith("Sent")) {
      assert.ok(performance.now() - began < 120_000);
      await new Promise((resolve) => setTimeout(resolve, 20));
    }
    const seconds = (performance.now() - began) / 1000;
    await close(context);
    const stored = readdirSync(inbox).filter((name) => name !== ".pipedrop").map((name) => join(inbox, name));
    assert.equal(stored.filter((path) => CONTENT.equals(readFileSync(path))).length, FILES);
    stored.forEach((path) => rmSync(path));
    return seconds;
  }

  const work = {};
  for (const runtime of RUNTIMES) {
    // On a disk, since the syncs are much of the cost.
    const inbox = mkdtempSync(join(tmpdir(), "pipedrop-bench-"));
    bench.after(() => rmSync(inbox, { recursive: true, force: true }));
    const { url } = await start(bench, runtime, ["receive", inbox, "--keep"]);
    work[`${runtime.name} page`] = () => send(url, inbox, true);
    work[`${runtime.name} form`] = () => send(url, inbox, false);
  }
  const seconds = await alternate(bench.runs, work);
  print(
    "2,000 files of 4 KB from Chromium",
    ["runtime", "page, s", "plain form, s", "page ÷ form"],
    RUNTIMES.map(({ name }) => {
      const [page, form] = [seconds[`${name} page`], seconds[`${name} form`]];
      return [name, page, form, page / form];
    }),
  );
}
