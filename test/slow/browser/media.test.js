// A browser drops its first request for sound or video, and its player asks again.
import assert from "node:assert/strict";
import { join } from "node:path";
import { it } from "node:test";
import { curl } from "../../support/clients.js";
import { eventually } from "../../support/data.js";
import { runClient } from "../../support/download-tools.js";
import { namespace } from "../../support/namespace.js";
import { lacks } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { everywhere, NODE } from "../../support/runtimes.js";
import { lacksWebKit, openWebKit } from "../../support/webkit.js";
import { visit } from "./fixtures.js";

const SECONDS = 5;
/** About 80 KB and 700 KB: small enough to be delivered whole before the browser has looked at them. */
const ENCODINGS = {
  "song.mp3": ["-i", "sine", "-b:a", "128k"],
  "clip.webm": [
    "-i",
    "testsrc2=s=320x240,noise=alls=30:allf=t",
    "-c:v",
    "libvpx",
    "-b:v",
    "1100k",
    "-deadline",
    "realtime",
  ],
};

/** Plays the last second, and gives the length once that has ended. It is called until then. */
const PLAY_TO_END = `(() => {
  const player = document.querySelector("video, audio");
  if (player?.error) throw new Error("The player failed with code " + player.error.code);
  if (!player?.duration) return 0;
  if (player.ended) return Math.round(player.duration);
  player.muted = true;
  if (!player.dataset.sought) player.currentTime = player.dataset.sought = ${SECONDS - 1};
  player.play();
  return 0;
})()`;

let made;
function mediaFiles() {
  made ??= Promise.all(
    Object.entries(ENCODINGS).map(async ([name, args]) => {
      return join(await runClient(["ffmpeg", "-v", "error", "-f", "lavfi", ...args, "-t", SECONDS, name]), name);
    }),
  );
  return made;
}

everywhere("Chromium plays inline sound and video, which nobody else then gets", async (t, runtime) => {
  if (lacks(t, "chromium", "ffmpeg")) return;
  for (const file of await mediaFiles()) {
    const server = await start(t, runtime, ["send", "--inline", file]);
    const { page } = await visit(t, server.url);
    assert.equal(await eventually(() => page.evaluate(PLAY_TO_END)), SECONDS);
    await server.event("done");
    assert.equal((await curl(["--interface", "127.0.0.2", server.url])).status, 410);
  }
});

it("WebKit plays inline sound and video", { timeout: 180_000 }, async (t) => {
  if (lacks(t, "ffmpeg") || lacksWebKit(t)) return;
  const network = namespace(t);
  const webKit = await openWebKit(t, network);
  const evaluate = (code) => webKit("execute/sync", { script: `return ${code}`, args: [] });
  for (const file of await mediaFiles()) {
    const server = await start(t, NODE, ["send", "--inline", file], { prefix: network.prefix });
    await webKit("url", { url: server.url });
    await eventually(async () => await evaluate("document.URL") === server.url);
    assert.equal(await eventually(() => evaluate(PLAY_TO_END), 90_000), SECONDS);
    await server.event("done");
  }
});
