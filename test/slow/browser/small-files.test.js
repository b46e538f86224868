import assert from "node:assert/strict";
import { appendFileSync, renameSync, statSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { begin, curl } from "../../support/clients.js";
import { eventually, filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { start } from "../../support/pipedrop.js";
import { storedIn } from "../../support/put.js";
import { NODE } from "../../support/runtimes.js";
import { assertSound, heading, httpProxy, inBrowser, MARKUP, ownErrors, press, visit } from "./fixtures.js";

const numbered = (count) => Object.fromEntries(Array.from({ length: count }, (_, n) => [`${n}.txt`, `${n}`]));

/** Opens the page through a proxy, and chooses some files. */
async function choose(t, files, { folder = scratch(), flags = [], meddle = () => {} } = {}) {
  const source = scratch(files);
  const server = await start(t, NODE, ["receive", folder, "--stall-timeout", "0", ...flags]);
  const tab = await visit(t, server.url, { port: await httpProxy(t, server.port, meddle) });
  const pick = () => tab.page.setInputFiles("#files", Object.keys(files).map((name) => join(source, name)));
  return { ...tab, source, folder, server, pick };
}

inBrowser("600 small files take a few requests, keep their dates, and outlast lost answers", async (t) => {
  const methods = [];
  const { page, source, folder, pick, errors } = await choose(t, { ...numbered(600), large: noise(2e6) }, {
    folder: scratch({ "3.txt": "old" }),
    flags: ["--keep"],
    meddle({ method, url }) {
      if (!url.includes(".tus")) return;
      methods.push(method);
      if (methods.filter((other) => other === method).length === 1) return "lose";
    },
  });
  for (const name of ["7.txt", "large"]) utimesSync(join(source, name), 1e9, 1e9);
  await pick();
  await press(page, "Send 601 files");
  await heading(page, "Sent");
  await page.getByText("saved as 3 (1).txt").waitFor();
  const renamed = { "3.txt": sha256("old"), "3 (1).txt": sha256("3") };
  assert.deepEqual(filesIn(folder, sha256), { ...filesIn(source, sha256), ...renamed });
  assert.deepEqual(["7.txt", "large"].map((name) => statSync(join(folder, name)).mtimeMs), [1e12, 1e12]);
  assert.ok(methods.length < 20, methods.join());
  assert.deepEqual(ownErrors(errors), []);
});

inBrowser("after a reload, small files that were stored are not sent again", async (t) => {
  let patches = 0;
  const { page, source, folder, server, pick } = await choose(t, numbered(600), {
    meddle: ({ method }) => method === "PATCH" && ++patches === 2,
  });
  await pick();
  await press(page, "Send");
  await page.getByText(/(350|500) of 600 files done/).waitFor();
  await page.on("dialog", (dialog) => dialog.accept()).reload();
  await pick();
  await press(page, "Send");
  await heading(page, "Sent");
  assert.deepEqual([await server.exited, filesIn(folder), patches], [0, filesIn(source), 4]);
});

inBrowser("one small file that is refused, or has changed, does not take the others with it", async (t) => {
  const { page, source, folder, server, pick } = await choose(t, { ...numbered(260), [MARKUP]: "new" }, {
    folder: scratch({ [MARKUP]: "old" }),
    flags: ["--if-exists", "fail", "--keep"],
  });
  await pick();
  await page.getByRole("button", { name: "Send 261 files" }).waitFor();
  await press(page, "Send");
  await heading(page, "Partly sent");
  await page.getByText("260 of 261 files arrived").waitFor();
  await page.locator("#list").getByText((await server.event("failed")).message).waitFor();
  renameSync(join(folder, MARKUP), join(folder, "old"));
  await press(page, "Try again");
  await heading(page, "Sent");
  assert.deepEqual(filesIn(folder), { ...filesIn(source), old: "old" });

  await Promise.all([page.waitForEvent("load"), press(page, "Send more")]);
  const more = scratch({ a: "1", b: "2", c: "3", d: "4", log: "5" });
  await page.setInputFiles("#files", ["a", "b", "log", "c", "d"].map((name) => join(more, name)));
  await page.getByRole("button", { name: "Send 5 files" }).waitFor();
  appendFileSync(join(more, "log"), "6");
  utimesSync(join(more, "log"), 1e9, 1e9);
  await press(page, "Send");
  await page.getByText("4 of 5 files arrived").waitFor();
  await page.getByText("it has changed or is gone").waitFor();
  await eventually(() => Object.keys(storedIn(folder)).length === 266);
});

inBrowser("one small file can be cancelled on its way, and the link stays usable", async (t) => {
  let held = false;
  const { page, folder, server, pick } = await choose(t, numbered(8), {
    meddle: ({ method }) => method === "PATCH" && !held && (held = true),
  });
  await pick();
  await press(page, "Send");
  await eventually(() => held);
  await press(page, "Cancel 7.txt");
  await heading(page, "Partly sent");
  assert.equal((await curl(["-T", scratchFile("other", "1"), server.url])).status, 200);
  assert.deepEqual([await server.exited, filesIn(folder)], [0, { ...numbered(7), other: "1" }]);
});

inBrowser("cancelling one small file too late does not send the others again", async (t) => {
  const seen = new Set();
  const { page, source, folder, server, pick } = await choose(t, numbered(8), {
    flags: ["--keep"],
    meddle({ method }, response) {
      if (seen.has(method)) return;
      seen.add(method);
      if (method === "PATCH") response.end = () => {};
      if (method === "HEAD") return "lose";
    },
  });
  await pick();
  await press(page, "Send");
  await server.event("done", 8);
  await press(page, "Cancel 7.txt");
  await heading(page, "Sent");
  assert.deepEqual(filesIn(folder), filesIn(source));
});

inBrowser("a page that is left lets another send, and on coming back says why it waits", async (t) => {
  let held = false;
  const { page, folder, server, pick } = await choose(t, { video: noise(2e6) }, {
    meddle: ({ method }) => method === "PATCH" && !held && (held = true),
  });
  await pick();
  await press(page, "Send");
  await eventually(() => held);
  const other = await begin(t, "PUT", `${server.url}other`, { "content-length": 8 }, "half");
  await page.on("dialog", (dialog) => dialog.accept()).reload();
  await server.event("start");
  await pick();
  await press(page, "Send");
  await page.getByText("Waiting for a turn").waitFor();
  other.socket.destroy();
  await heading(page, "Sent");
  assert.deepEqual([await server.exited, filesIn(folder, sha256)], [0, { video: sha256(noise(2e6)) }]);
  assert.deepEqual(server.events("start").map(({ name }) => name), ["other", "video"]);
});

inBrowser("Send is on a phone's screen however many files are chosen", async (t) => {
  const { page, pick } = await choose(t, numbered(5), { flags: ["--max-files", "4"] });
  await pick();
  for (const height of [760, 480]) {
    await page.setViewportSize({ width: 390, height });
    for (const part of ["#alert", "#send"]) {
      const box = await page.locator(part).boundingBox();
      assert.ok(box.y >= 0 && box.y + box.height <= height, `${part} at ${height}`);
    }
    await assertSound(page);
  }
});
