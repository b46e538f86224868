import assert from "node:assert/strict";
import { test } from "node:test";
import { startWorker } from "../../edge/workerd.js";
import { noise, sha256 } from "../../support/data.js";
import { MIB } from "../../support/sizes.js";
import { cutDownload, cutPoint, cutUpload, playRounds, race, raceUploads } from "./cutting.js";
import { OPTIONS, scaled, SEED } from "./scale.js";

const TRANSFERS = scaled(250, 12);
const LARGE = noise(64 * MIB, SEED);
/** The edge cannot see the last bytes arrive, so cuts stay clear of what the sockets can hold. */
const IN_FLIGHT = 52 * MIB;

test(`${TRANSFERS} cut transfers on R2 store nothing and spend nothing`, OPTIONS, async (t) => {
  const worker = await startWorker(t, "test/slow/soak/cuts-worker.js", {
    classes: { GATES: "GateObject", UPLOADS: "Upload" },
  });
  const bucket = await worker.miniflare.getR2Bucket("FILES");
  await bucket.put("large", new Uint8Array(LARGE));
  let links = 0;

  async function receiving(round) {
    const prefix = `up/${links++}/`;
    const url = worker.url + prefix;
    // Up to three of R2's parts.
    for (const end of round.endings) await cutUpload(round, url, end, { size: round.random.pick([MIB, 12 * MIB]) });
    const [content] = await raceUploads(round, (file) => ["-T", file, url]);
    // A claim on a name is no file.
    const stored = (await bucket.list({ prefix })).objects.filter(({ key }) => !key.endsWith(".claim"));
    assert.equal(stored.length, 1);
    assert.equal(sha256(new Uint8Array(await (await bucket.get(stored[0].key)).arrayBuffer())), sha256(content));
    return round.endings.length;
  }

  async function sending(round) {
    const url = `${worker.url}down/${links++}/`;
    for (const end of round.endings) {
      await cutDownload(round, url, cutPoint(round.random, LARGE.length - IN_FLIGHT), end);
    }
    const [, reply] = await race(() => [url]);
    assert.equal(sha256(reply), sha256(LARGE));
    return round.endings.length;
  }

  await playRounds(t, undefined, { r2Sink: receiving, r2Source: sending }, { total: TRANSFERS, atOnce: 2 });
});
