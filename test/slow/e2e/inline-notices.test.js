// What the terminal says while a browser shows a file.
import assert from "node:assert/strict";
import { connect, curl, head } from "../../support/clients.js";
import { noise, scratchFile } from "../../support/data.js";
import { BROWSER } from "../../support/listing.js";
import { LOOPBACK } from "../../support/pipedrop.js";
import { launch } from "../../support/processes.js";
import { anywhere } from "../../support/runtimes.js";
import { MIB } from "../../support/sizes.js";

const FIREFOX = `${BROWSER} Gecko/20100101`;

anywhere("a seek is told as a part, and the wait for a browser with its length and its way out", async (t, runtime) => {
  const file = scratchFile("film.mp4", noise(20 * MIB));
  const server = launch(t, [...runtime.command, "send", "--inline", file, ...LOOPBACK]);
  await server.stderr.until(/^curl .*\n/m);
  const opening = server.stderr.text;
  const [link] = opening.match(/^http.*/m);

  const player = await connect(t, link);
  player.socket.once("data", () => player.socket.resetAndDestroy());
  await player.write(head("GET", link, { "user-agent": FIREFOX, range: "bytes=0-" }));
  await server.stderr.until(/stays open/);
  await curl(["-A", FIREFOX, "-r", "0-", link]);
  await server.stderr.until(/stop waiting/);
  server.kill("SIGINT");
  await server.exited;
  const lines = server.stderr.text.slice(opening.length).trim().split("\n");
  assert.deepEqual(lines.filter((line) => !/^Sen(ding|t) film/.test(line)), [
    "Sent a part of film.mp4 to 127.0.0.1",
    "The link stays open until a client has every byte. Press Ctrl-C to close it.",
    "Waiting 10 min in case that client asks again; nobody else can",
    "Each request starts that time anew. Press Ctrl-C to stop waiting.",
    "Stopped: 1 download, 21 MB.",
  ]);
});
