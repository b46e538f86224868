// The pages that read the content themselves, in Firefox and WebKit.
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import { accessibilityFindings, HOST, lanUrl } from "../../support/browser.js";
import { eventually, filesIn, noise, sha256 } from "../../support/data.js";
import { ENGINES, inOneTab } from "../../support/engines.js";
import { moveIntoNamespace } from "../../support/namespace.js";
import { start } from "../../support/pipedrop.js";
import { NODE } from "../../support/runtimes.js";
import { httpProxy } from "./fixtures.js";
import { FAULTS, tamperingProxy, withholdingProxy } from "./tampering.js";

moveIntoNamespace(HOST);
const { encryptedLink, fetchesIn } = await import("./encrypted-link.js");

const VIDEO = noise(50_000_000);

/** WebKit saves only after a dialog that cannot be answered, so there the page posts the Blob that it hands over. */
const POST_THE_BLOB = `void (URL.createObjectURL = (body) => (fetch("/saved", { method: "POST", body }), "#saved"),
  HTMLAnchorElement.prototype.click = () => {})`;

async function overPlainHttp(t, tab) {
  const link = await encryptedLink(t, new File([VIDEO], "video.bin"));
  let posted;
  const port = await httpProxy(t, link.port, (request, response) => {
    if (request.url !== "/saved") return false;
    posted = buffer(request).finally(() => response.end());
    return true;
  });
  await tab.navigate(lanUrl(link.url, port));
  assert.equal(await tab.evaluate("isSecureContext"), false);
  await tab.shows("video.bin");
  if (!tab.downloads) await tab.evaluate(POST_THE_BLOB);
  await tab.press("Download");
  await tab.shows("Decrypted and verified");
  const hash = sha256(VIDEO);
  if (tab.downloads) await eventually(() => filesIn(tab.downloads, sha256)["video.bin"] === hash);
  else assert.equal(sha256(await eventually(() => posted)), hash);
  assert.deepEqual(await accessibilityFindings(tab), []);

  // In parts, so that they do not read far ahead.
  const ranges = fetchesIn(link.requests).map(({ headers }) => headers.get("range"));
  assert.deepEqual(ranges, ["bytes=0-33554431", "bytes=33554432-67108863"]);
  await eventually(() => link.events.at(-1).confirmed);
  assert.deepEqual(link.events.map(({ event }) => event), ["start", "done"]);
}

/** A double tap, a reload before the last bytes, and a press while offline. */
async function showingWithMishaps(t, tab, flags) {
  const server = await start(t, NODE, ["send", ...flags, "--text", "open sesame"]);
  const held = new URL(await withholdingProxy(t, server.url));
  let isOffline = false;
  const port = await httpProxy(t, held.port, (_, response) => isOffline && Boolean(response.destroy()));
  await tab.navigate(lanUrl(held, port));
  await tab.shows("Show");
  await tab.doubleTap("#show");
  await tab.shows("Keep this page open");
  await tab.refresh();
  await tab.shows("The last try did not finish. The link still works.");
  assert.deepEqual([server.events("start").length, server.events("done")], [1, []]);

  await tab.setOffline(isOffline = true);
  await tab.press("Show");
  await tab.shows("You are offline");
  await tab.setOffline(isOffline = false);
  await tab.shows("open sesame");
  assert.deepEqual([await server.exited, server.events("done").map(({ confirmed }) => confirmed)], [0, [true]]);
}

/** Firefox takes any stream that ends for a whole file, whatever length was declared. */
async function failingInFirefox(t, tab) {
  const fault = FAULTS["a cut at a chunk's end, with no length"];
  const data = noise(5_000_000);
  const cut = await encryptedLink(t, new File([data], "cut.bin"));
  await tab.navigate(await tamperingProxy(t, cut.url, fault));
  await tab.shows("cut.bin");
  await tab.press("Download");
  await tab.shows(fault.says);

  // By the time that a later download is whole, the first has come to its end too.
  await tab.navigate((await encryptedLink(t, new File([data], "whole.bin"))).url);
  await tab.shows("whole.bin");
  await tab.press("Download");
  await eventually(() => filesIn(tab.downloads, sha256)["whole.bin"] === sha256(data));
  // As for any failed download, it keeps the part, and the empty file that reserves the name.
  assert.ok(readdirSync(tab.downloads).some((name) => /^cut\..*\.part$/.test(name)));
  assert.equal(filesIn(tab.downloads, (bytes) => bytes.length)["cut.bin"] ?? 0, 0);
}

for (const engine of ENGINES.filter(({ name }) => name !== "Chromium")) {
  const cases = new Map([["50 MB are decrypted over plain HTTP", overPlainHttp]]);
  for (const [kind, flags] of [["a text", []], ["an encrypted text", ["--encrypt"]]]) {
    cases.set(
      `${kind} outlasts a double tap, a reload and going offline`,
      (t, tab) => showingWithMishaps(t, tab, flags),
    );
  }
  if (engine.name === "Firefox") cases.set("a service worker's download fails with the file", failingInFirefox);
  inOneTab(engine, cases, { networkEnabled: false });
}
