// A browser drops its first request for sound or video, and its player asks again, as it does at each seek.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { PassThrough, pipeline } from "node:stream";
import { it } from "node:test";
import { close } from "../../support/browser.js";
import { curl } from "../../support/clients.js";
import { eventually, scratchFile } from "../../support/data.js";
import { runClient } from "../../support/download-tools.js";
import { namespace } from "../../support/namespace.js";
import { lacks } from "../../support/needs.js";
import { LOOPBACK, start } from "../../support/pipedrop.js";
import { launch } from "../../support/processes.js";
import { everywhere, NODE } from "../../support/runtimes.js";
import { lacksWebKit, openWebKit } from "../../support/webkit.js";
import { inBrowser, visit } from "./fixtures.js";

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

const encode = async (name, ...args) =>
  join(await runClient(["ffmpeg", "-v", "error", "-f", "lavfi", ...args, name]), name);
const H264 = ["-c:v", "libx264", "-preset", "ultrafast", "-pix_fmt", "yuv420p"];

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

/**
 * A network with a deep buffer: it takes 10 MB of each reply from the server, but passes on only 2 MB, until it is
 * widened. A client that leaves bytes unread resets the server's connection.
 */
async function narrowNetwork(t, port) {
  const widened = Promise.withResolvers();
  const sockets = new Set();
  let latest;
  const proxy = createServer((client) => {
    const server = latest = connect(port, "127.0.0.1");
    const buffer = new PassThrough({ writableHighWaterMark: 10e6 });
    for (const socket of [client, server]) sockets.add(socket.on("error", () => {}));
    client.on("data", (chunk) => server.write(chunk));
    let passed = 0;
    client.on("close", () => passed === server.bytesRead ? server.destroy() : server.resetAndDestroy());
    server.pipe(buffer);
    pipeline(
      buffer,
      async function* (chunks) {
        for await (const chunk of chunks) {
          if (passed > 2e6) await widened.promise;
          passed += chunk.length;
          yield chunk;
        }
      },
      client,
      () => {},
    );
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  t.after(() => {
    proxy.close();
    for (const socket of sockets) socket.destroy();
  });
  return {
    port: proxy.address().port,
    widen: widened.resolve,
    filled: () => eventually(() => latest.bytesRead > 10e6),
  };
}

let made;
function mediaFiles() {
  made ??= Promise.all(
    Object.entries(ENCODINGS).map(([name, args]) => encode(name, ...args, "-t", SECONDS)),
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

inBrowser("Chromium plays the containers that it would download under their own type", async (t) => {
  if (lacks(t, "ffmpeg")) return;
  const video = ["-i", "testsrc2=s=176x144:r=5", ...H264];
  for (const [name, args] of [["IMG_0001.MOV", video], ["a.3g2", video], ["a.opus", ["-i", "sine"]]]) {
    const server = await start(t, NODE, ["send", "--inline", await encode(name, ...args, "-t", SECONDS)]);
    const { page } = await visit(t, server.url);
    assert.equal(await eventually(() => page.evaluate(PLAY_TO_END)), SECONDS, name);
  }
});

inBrowser("seeks in a video are no failures, and spend nothing while the player lacks a part", async (t) => {
  if (lacks(t, "ffmpeg")) return;
  const steady = ["-g", "10", "-b:v", "8M", "-maxrate", "8M", "-bufsize", "1M", "-x264-params", "nal-hrd=cbr"];
  const film = ["-i", "testsrc2=s=64x48:r=10", ...H264, ...steady, "-t", "24", "-movflags", "faststart"];
  const server = await start(t, NODE, ["send", "--inline", await encode("film.mp4", ...film)]);
  const network = await narrowNetwork(t, server.port);
  const { page } = await visit(t, server.url, { port: network.port });
  const player = page.locator("video");
  const seek = (time) =>
    player.evaluate((video, time) => {
      video.currentTime = time;
      return new Promise((resolve, reject) => Object.assign(video, { onseeked: () => resolve(), onerror: reject }));
    }, time);
  await page.waitForFunction(`document.querySelector("video").readyState >= 2`);
  await player.evaluate((video) => video.pause());

  // Each seek lands in bytes that the server has sent and the player has not got.
  for (const time of [8, 16]) {
    await network.filled();
    await seek(time);
  }
  network.widen();
  await player.evaluate((video) => Object.assign(video, { muted: true, playbackRate: 16 }).play());
  await page.waitForFunction(`document.querySelector("video").ended`);
  await seek(5);
  await close(page);
  await eventually(() =>
    server.events("start").length === server.events("failed").length + server.events("done").length
  );
  assert.deepEqual(server.events("done"), []);
  assert.deepEqual([...new Set(server.events("failed").map(({ code }) => code))], ["partial"]);
  assert.equal((await curl(["--interface", "127.0.0.2", "-I", server.url])).status, 200);
});

inBrowser("a picture that Chromium shows can be reloaded and saved, and by nobody else", async (t) => {
  if (lacks(t, "ffmpeg")) return;
  const file = await encode("photo.png", "-i", "testsrc2=s=64x48", "-frames:v", "1");
  const server = await start(t, NODE, ["send", "--inline", file]);
  const { page } = await visit(t, server.url);
  await server.event("done");
  assert.equal((await curl(["--interface", "127.0.0.2", server.url])).status, 410);
  assert.equal((await page.reload()).status(), 200);
  const saving = page.waitForEvent("download");
  await page.evaluate(`Object.assign(document.createElement("a"), { href: location.href, download: "" }).click()`);
  assert.deepEqual(readFileSync(await (await saving).path()), readFileSync(file));
});

inBrowser("a PDF that Chromium shows is kept for it for ten minutes, and can be saved", async (t) => {
  const pdf =
    "%PDF-1.1\n1 0 obj<</Type/Catalog/Pages 2 0 R>>endobj\n2 0 obj<</Type/Pages/Kids[3 0 R]/Count 1>>endobj\n" +
    "3 0 obj<</Type/Page/Parent 2 0 R/MediaBox[0 0 9 9]>>endobj\ntrailer<</Root 1 0 R>>\n";
  const server = launch(t, [...NODE.command, "send", ...LOOPBACK, "--inline", scratchFile("paper.pdf", pdf)]);
  const [link] = await server.stderr.until(() => server.stderr.text.match(/http:\/\/127\S+?\/\w+\//));
  const { page } = await visit(t, link);
  await server.stderr.until(() => /Waiting 10 min/.test(server.stderr.text));
  assert.equal((await curl(["--interface", "127.0.0.2", link])).status, 410);
  const saving = page.waitForEvent("download");
  await page.evaluate(`Object.assign(document.createElement("a"), { href: location.href, download: "" }).click()`);
  assert.equal(readFileSync(await (await saving).path(), "utf8"), pdf);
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
