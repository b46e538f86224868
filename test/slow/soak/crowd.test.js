import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { connect, curl, head } from "../../support/clients.js";
import { eventually, scratch, unlessGone } from "../../support/data.js";
import { start } from "../../support/pipedrop.js";
import { anywhere, everywhere } from "../../support/runtimes.js";
import { OPTIONS, scaled } from "./scale.js";

const CONNECTIONS = scaled(1000, 200);
const DRIBBLE_EVERY = 200;

const uploadHead = (url) => head("PUT", `${url}slow`, { "content-length": 1e6 });

/** What each kind of nuisance says at first, and whether it then goes on a byte at a time. */
const NUISANCES = [
  [() => "", false],
  [(url) => head("GET", url), false],
  [() => "PUT / HTTP/1.1\r\nx: ", true],
  [(url) => uploadHead(new URL("/wrong/", url)), true],
  [uploadHead, false],
  [uploadHead, true],
];

function resourcesOf(pid, folders) {
  const children = (task) => unlessGone(() => readFileSync(`/proc/${pid}/task/${task}/children`, "utf8"));
  return {
    descriptors: readdirSync(`/proc/${pid}/fd`).length,
    children: readdirSync(`/proc/${pid}/task`).map(children).join(""),
    files: folders.flatMap((folder) => readdirSync(folder)),
  };
}

/** Defines the test for a crowd of these nuisances, before a `receive` with these arguments. */
function crowded(title, argsOf, nuisances, define = anywhere) {
  define(`${CONNECTIONS} ${title} keep nobody out, and leave nothing behind`, async (t, runtime) => {
    const folders = [scratch(), scratch()];
    const server = await start(t, runtime, ["receive", "--keep", ...argsOf(folders[0])], {
      env: { TMPDIR: folders[1] },
    });
    const upload = async () => assert.equal((await curl(["-d", "text", `${server.url}honest`])).status, 200);
    // A runtime opens some descriptors of its own on first use.
    await upload();
    // The shell that makes a program's pipes stays for a moment.
    await eventually(() => resourcesOf(server.pid, folders).children === "");
    const before = resourcesOf(server.pid, folders);

    const crowd = [];
    for (let index = 0; index < CONNECTIONS; index++) {
      const [opening, dribbles] = nuisances[index % nuisances.length];
      const client = await connect(t, server.url);
      await client.write(opening(server.url));
      crowd.push({ ...client, dribbles });
    }
    const timer = setInterval(() => crowd.forEach(({ dribbles, write }) => dribbles && write("x")), DRIBBLE_EVERY);
    t.after(() => clearInterval(timer));
    const began = performance.now();
    await upload();
    t.diagnostic(`the honest upload took ${Math.round(performance.now() - began)} ms`);

    clearInterval(timer);
    for (const { socket } of crowd) socket.destroy();
    // The first upload's connection may still have been open.
    const settled = ({ descriptors, children, files }) =>
      descriptors <= before.descriptors && children === before.children && String(files) === String(before.files);
    await eventually(() => settled(resourcesOf(server.pid, folders)))
      .catch(() => assert.deepEqual(resourcesOf(server.pid, folders), before));
    assert.equal(server.events("done").length, 2);
  }, OPTIONS);
}

const folder = (path) => [path, "--if-exists", "overwrite"];
crowded("connections that start no transfer", folder, NUISANCES.slice(0, 4));
crowded("idle and dribbling uploads to a folder", folder, NUISANCES.slice(4));
crowded("nuisances of every kind before a program", () => ["--reply", "--", "cat"], NUISANCES, everywhere);
