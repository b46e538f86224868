// A relay's restart, in the engines that the other tests of problem pages leave out.
import assert from "node:assert/strict";
import { it } from "node:test";
import { HOST, lanUrl } from "../../support/browser.js";
import { scratchFile } from "../../support/data.js";
import { ENGINES } from "../../support/engines.js";
import { lacksNamespaces, moveIntoNamespace } from "../../support/namespace.js";
import { lacks } from "../../support/needs.js";
import { startThrough } from "../../support/relay.js";
import { RELAYS, restartWithout } from "../../support/restarting-relay.js";
import { NODE } from "../../support/runtimes.js";

moveIntoNamespace(HOST);

for (const { name, programs, open } of ENGINES.filter(({ name }) => name !== "Chromium")) {
  it(`${name} outlasts a restart, a reload and being offline, with its key`, { timeout: 120_000 }, async (t) => {
    if (lacksNamespaces(t) || lacks(t, ...programs)) return;
    const [tab, relay] = await Promise.all([open(t), RELAYS["pipedrop relay"](t)]);
    const sender = await startThrough(t, NODE, relay, ["send", scratchFile("secret.bin", "1"), "--encrypt"]);
    const reconnect = await restartWithout(t, relay, sender);
    await tab.navigate(lanUrl(sender.url));
    await tab.refresh();
    await tab.shows("Trying again");
    await relay.stop();
    await tab.setOffline(true);
    await tab.shows("You are offline");
    await relay.restart();
    await tab.setOffline(false);
    reconnect();
    await tab.shows("secret.bin");
    assert.deepEqual(sender.events("start"), []);
  });
}
