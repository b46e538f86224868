// Wrote folder.json and worker.json, with this folder copied into a built checkout of 13d3934:
//   test/node_modules/.bin/node test/released/write-fixtures.js
// They stand for what users have on their disks and at the edge, so they are never written again. A new format gets
// new files beside them. The servers' clocks were set to 2150, so that nothing in them expires.
import { createHash } from "node:crypto";
import { writeFileSync } from "node:fs";
import { AS_OWNER, OWNER_HEADERS, startDropService } from "../edge/drop-service.js";
import { bundle } from "../edge/workerd.js";
import { curl } from "../support/clients.js";
import { filesIn, scratch, scratchFile } from "../support/data.js";
import { start } from "../support/pipedrop.js";
import { NODE } from "../support/runtimes.js";
import { create, patch, tus } from "../support/tus.js";
import { large, LARGE_CUT, TEXT, TEXT_CUT } from "./contents.js";

const SET_CLOCK = `{ const { now } = Date; Date.now = () => now() + ${Date.UTC(2150, 0) - Date.now()}; }`;
const DIGEST = { "repr-digest": `sha-256=:${createHash("sha256").update(TEXT).digest("base64")}:` };
const cleanUps = [];
const t = { after: (cleanUp) => cleanUps.push(cleanUp) };

const lastSegment = (url) => url.match(/(\w+)\/?$/)[1];

function save(name, fixture) {
  writeFileSync(new URL(name, import.meta.url), `${JSON.stringify(fixture, null, 2)}\n`);
}

/** A batch of two, cut short by `kill -9`: one with a length and a digest, and one whose length is deferred. */
async function writeFolder() {
  const folder = scratch();
  const env = { NODE_OPTIONS: `--require ${scratchFile("clock.cjs", SET_CLOCK)}` };
  const server = await start(t, NODE, ["receive", folder, "--path", "/link"], { env });
  const batch = { batch: "b1", batchCount: 2 };
  const sized = await create(server.url, TEXT.length, { ...batch, filename: "Été.txt", relativePath: "notes" }, DIGEST);
  const deferred = await create(server.url, undefined, { ...batch, filename: "b.txt", filetype: "text/plain" });
  for (const { url } of [sized, deferred]) await patch(url, 0, TEXT.slice(0, TEXT_CUT));
  server.kill("SIGKILL");
  await server.exited;
  const uploads = { sized: lastSegment(sized.url), deferred: lastSegment(deferred.url) };
  save("folder.json", { uploads, files: filesIn(folder) });
}

async function writeWorker() {
  const script = await bundle("test/released/worker.js", { banner: { js: SET_CLOCK } });
  const service = await startDropService(t, {}, { script });
  const links = {};
  const uploads = {};

  async function drop(name) {
    const put = ["-H", "content-type: text/x-verse", "-T", scratchFile(name, TEXT), service.url];
    const link = (await curl([...AS_OWNER, ...put])).text.trim();
    links[name] = lastSegment(link);
    return link;
  }
  async function upload(name, content, cut, headers) {
    const { url } = await create(service.url, content.length, { filename: name }, { ...OWNER_HEADERS, ...headers });
    await patch(url, 0, content.slice(0, cut), OWNER_HEADERS);
    uploads[name] = lastSegment(url);
    return url;
  }

  await drop("unused");
  await curl(["-r", `0-${TEXT_CUT - 1}`, await drop("begun")]);
  await curl(await drop("spent"));
  await upload("small", TEXT, TEXT_CUT, DIGEST);
  await upload("large", large(), LARGE_CUT);
  const finished = await upload("finished", TEXT, TEXT.length);
  links.finished = lastSegment((await tus("GET", finished, OWNER_HEADERS)).text.trim());

  const storage = {};
  for (const [binding, names] of [["LINKS", links], ["UPLOADS", uploads]]) {
    for (const name of Object.values(names)) {
      const path = `${binding}/${name}`;
      storage[path] = JSON.parse((await curl(`${service.url}.storage/${path}`)).text);
    }
  }
  const bucket = await service.miniflare.getR2Bucket("FILES");
  const objects = {};
  for (const key of await service.keys()) {
    const object = await bucket.get(key);
    const { httpMetadata, customMetadata } = object;
    objects[key] = { httpMetadata, customMetadata, text: await object.text() };
  }
  save("worker.json", { links, uploads, storage, objects });
}

try {
  await writeFolder();
  await writeWorker();
} finally {
  for (const cleanUp of cleanUps) await cleanUp();
}
