import assert from "node:assert/strict";
import { readdirSync, rmSync } from "node:fs";
import { basename, join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { begin, curl } from "../../support/clients.js";
import { filesIn, noise, scratch, seeded, sha256 } from "../../support/data.js";
import { grown } from "../../support/folders.js";
import { start } from "../../support/pipedrop.js";
import { everywhere } from "../../support/runtimes.js";
import { create } from "../../support/tus.js";
import { OPTIONS, scaled, SEED } from "./scale.js";

const KILLS = scaled(100, 5);
/** Milliseconds from an upload's start within which the kill comes: long enough for several uploads to end. */
const MOMENTS = 250;

everywhere(`kill -9 at ${KILLS} moments leaves no damaged file, and spares a neighbour's`, async (t, runtime) => {
  const random = seeded(SEED);
  const contents = [1, 2, 3].map((index) => noise(index * 2 ** 20 + random(1000), SEED + index));
  const [inputs, hashes] = [scratch(contents), contents.map(sha256)];
  const folder = scratch({ same: contents[0] });
  const temporaries = () => readdirSync(folder).filter((name) => name.endsWith(".part"));
  const serve = () => start(t, runtime, ["receive", folder, "--keep", "--if-exists=overwrite", "--stall-timeout=0"]);
  const ways = [
    (url, name, index) => curl(["-F", `f=@${join(inputs, String(index))};filename=${name}`, url]),
    (url, name, index) => curl(["-T", join(inputs, String(index)), url + name]),
    (url, filename, index) => create(url, contents[index].length, { filename }, {}, contents[index]),
  ];

  const neighbour = await begin(t, "PUT", `${(await serve()).url}neighbour`, { "content-length": 8 }, "half");
  const neighbours = [basename(await grown(folder, /\.part$/, 4))];
  let [stale, stored] = [0, 0];

  for (let kill = 0; kill < KILLS; kill++) {
    const server = await serve();
    assert.deepEqual(temporaries(), neighbours);
    const acknowledged = {};
    let alive = true;
    const upload = async (nameOf, random) => {
      for (let serial = 0; alive; serial++) {
        const [name, index] = [nameOf(serial), random(contents.length)];
        const { status } = await random.pick(ways)(server.url, name, index);
        if (status >= 200 && status < 300 && name !== "same") acknowledged[name] = hashes[index];
      }
    };
    const uploads = [(serial) => `new-${serial}`, () => "same"].map((nameOf) => upload(nameOf, seeded(random(1e9))));
    await server.event("start");
    await setTimeout(random(MOMENTS));
    server.kill("SIGKILL");
    alive = false;
    await Promise.all([server.exited, ...uploads]);

    const finals = Object.entries(filesIn(folder, sha256)).filter(([name]) => !name.startsWith(".pipedrop"));
    for (const [name, hash] of finals) assert.ok(hashes.includes(hash), `${name} is damaged after kill ${kill}`);
    const found = new Map(finals);
    assert.ok(found.delete("same"));
    for (const [name, hash] of Object.entries(acknowledged)) assert.equal(found.get(name), hash, name);
    for (const name of found.keys()) rmSync(join(folder, name));
    // Partial tus uploads rightly stay for a day; here they would only be hashed again and again.
    rmSync(join(folder, ".pipedrop"), { recursive: true, force: true });
    stale += temporaries().length - 1;
    stored += Object.keys(acknowledged).length;
  }

  await serve();
  await neighbour.write("-way");
  assert.equal(await neighbour.status(), 200);
  assert.deepEqual(readdirSync(folder).sort(), ["neighbour", "same"]);
  assert.equal(filesIn(folder).neighbour, "half-way");
  t.diagnostic(`${stored} uploads acknowledged, ${stale} stale files cleared`);
}, OPTIONS);
