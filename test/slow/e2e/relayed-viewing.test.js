// Who may come back for a picture that was shown through a relay.
import assert from "node:assert/strict";
import { it } from "node:test";
import { curl } from "../../support/clients.js";
import { scratchFile } from "../../support/data.js";
import { startRelay, WITH_TOKEN } from "../../support/relay.js";
import { launch } from "../../support/processes.js";
import { NODE } from "../../support/runtimes.js";
import { startWorkerRelay } from "../edge/relay-worker.js";

const PICTURE = scratchFile("a.jpg", "a picture");
const PROXIED = ["-H", "X-Forwarded-For: 192.0.2.1"];
const BEHIND_PROXY = ["--public-url", "http://127.0.0.1:1"];

for (
  const [title, relayOf, headers, time] of [
    ["that visitors reach directly", (t) => startRelay(t, NODE), [], "10 min"],
    ["whose proxy names its visitors", (t) => startRelay(t, NODE, BEHIND_PROXY), PROXIED, "10 min"],
    ["on Workers", startWorkerRelay, [], "10 min"],
    ["whose proxy names nobody", (t) => startRelay(t, NODE, BEHIND_PROXY), [], "30 s"],
    ["that does not believe its proxy", (t) => startRelay(t, NODE), PROXIED, "30 s"],
  ]
) {
  it(`a picture stays for ${time} at a relay ${title}`, { timeout: 60_000 }, async (t) => {
    const relay = await relayOf(t);
    const origin = relay.listening?.urls.at(-1) ?? relay.url;
    const server = launch(t, [...NODE.command, "send", "--inline", PICTURE, "--relay", origin], { env: WITH_TOKEN });
    await server.stderr.until(/^curl .*\n/m);
    const { pathname } = new URL(server.stderr.text.match(/^http.*/m)[0]);
    await curl(["-A", "Mozilla/5.0 Gecko/20100101", ...headers, new URL(pathname, origin).href]);
    await server.stderr.until(/Waiting .* in case/);
    assert.equal(server.stderr.text.match(/Waiting (.*) in case/)[1], time);
  });
}
