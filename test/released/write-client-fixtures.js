// Wrote clients.json, given a built checkout of de863d4:
//   test/node_modules/.bin/node test/released/write-client-fixtures.js CHECKOUT
// It stands for what users have on their disks, so it is never written again. The server's clock was set to 2150.
import { writeFileSync } from "node:fs";
import { basename } from "node:path";
import process from "node:process";
import { filesIn, scratch, scratchFile } from "../support/data.js";
import { grown } from "../support/folders.js";
import { interruptGet, mockServer } from "../support/get.js";
import { start } from "../support/pipedrop.js";
import { launchPut, meddlingProxy } from "../support/put.js";
import { runtimesOf } from "../support/runtimes.js";
import { BUNDLE_CUT, NOTE, SMALL_FILES, smallFilesFolder, TEXT, TEXT_CUT, TEXT_HEADERS } from "./contents.js";
import { fileKey } from "./names.js";

const RELEASE = runtimesOf(process.argv[2]).find(({ name }) => name === "node24");
const SET_CLOCK = `{ const { now } = Date; Date.now = () => now() + ${Date.UTC(2150, 0) - Date.now()}; }`;
const cleanUps = [];
const t = { after: (cleanUp) => cleanUps.push(cleanUp) };

async function interruptedGet() {
  const cwd = scratch();
  const { url } = await mockServer(t, (request, response) => {
    response.writeHead(200, { ...TEXT_HEADERS, "content-length": TEXT.length });
    if (request.method === "HEAD") response.end();
    else response.write(TEXT.slice(0, TEXT_CUT));
  });
  await interruptGet(t, RELEASE, [url], cwd, TEXT_CUT, "SIGINT");
  return Object.fromEntries(Object.entries(filesIn(cwd)).map(([path, text]) => [basename(path), text]));
}

async function killedPut() {
  const [cwd, folder, state] = [smallFilesFolder(), scratch(), scratch()];
  const env = { NODE_OPTIONS: `--require ${scratchFile("clock.cjs", SET_CLOCK)}` };
  const server = await start(t, RELEASE, ["receive", folder, "--path", "/link"], { env });
  const proxy = await meddlingProxy(t, server, ({ method }) => method === "PATCH" ? BUNDLE_CUT : undefined);
  const client = launchPut(t, RELEASE, ["notes", proxy.url], { cwd, state });
  await grown(folder, /\.data$/, BUNDLE_CUT);
  for (const each of [server, client]) each.kill("SIGKILL");
  await Promise.all([server.exited, client.exited]);
  const keys = Object.fromEntries(Object.keys(SMALL_FILES).map((name) => [name, fileKey(cwd, name)]));
  return { keys, journal: Object.values(filesIn(state))[0], received: filesIn(folder) };
}

async function sealedNote() {
  const { createKeys } = await import(RELEASE.module("src/age/keys.ts"));
  const { sealNote } = await import(RELEASE.module("src/age/note.ts"));
  const { identity, recipient } = await createKeys();
  return { identity, sealed: await sealNote(NOTE, recipient) };
}

try {
  const fixture = { get: await interruptedGet(), put: await killedPut(), note: await sealedNote() };
  writeFileSync(new URL("clients.json", import.meta.url), `${JSON.stringify(fixture, null, 2)}\n`);
} finally {
  for (const cleanUp of cleanUps) await cleanUp();
}
