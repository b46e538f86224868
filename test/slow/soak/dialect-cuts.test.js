import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { curl } from "../../support/clients.js";
import { noise, scratch, scratchFile, sha256, unlessGone } from "../../support/data.js";
import { oneshot, uploader } from "../../support/dialects.js";
import { anywhere } from "../../support/runtimes.js";
import { MIB } from "../../support/sizes.js";
import { cutDownload, cutPoint, cutUpload, ENDINGS, keeper, keptIn, playRounds, race, raceUploads } from "./cutting.js";
import { OPTIONS, scaled, SEED } from "./scale.js";

const TRANSFERS = scaled(250, 15);
const LARGE = noise(20 * MIB, SEED);
const SOURCE = scratchFile("large", LARGE);

function oneshotSending(args) {
  return async (round) => {
    const { t, runtime, random, endings } = round;
    const server = await oneshot(t, runtime, args);
    for (const end of endings) await cutDownload(round, server.url, cutPoint(random, LARGE.length), end);
    const [, reply] = await race(() => [server.url]);
    assert.deepEqual([await server.exited, sha256(reply)], [0, sha256(LARGE)]);
    return endings.length;
  };
}

async function oneshotReceiving(round) {
  const { t, runtime, endings } = round;
  const folder = scratch();
  const server = await oneshot(t, runtime, ["-u", folder]);
  for (const end of endings) await cutUpload(round, server.url, end, { ways: ["form"] });
  const [content] = await raceUploads(round, (file) => ["-F", `oneshot=@${file}`, server.url]);
  assert.deepEqual([await server.exited, keptIn(folder)], [0, [sha256(content)]]);
  return endings.length;
}

/** Its `--once` counts a broken upload too, so there is no link to keep: only nothing broken may be taken for whole. */
function uploading(args, kept) {
  return async (round) => {
    const { t, runtime, endings } = round;
    const cwd = scratch();
    const server = await uploader(t, runtime, ["-P", "-Q", "16", ...args], { cwd });
    for (const end of endings) {
      await cutUpload(round, server.url, end, { ways: ["form", "put", "chunked"] });
      // Requests are served one at a time, so this one comes after the broken one has been dealt with.
      assert.equal((await curl(server.url)).status, 400);
      assert.deepEqual(kept(cwd), []);
    }
    assert.equal((await curl(["-F", "f=whole", server.url])).status, 200);
    assert.deepEqual(kept(cwd), [sha256("whole")]);
    server.kill("SIGKILL");
    return endings.length;
  };
}

const renamed = (folder) => [unlessGone(() => sha256(readFileSync(join(folder, "whole"))))].filter(Boolean);

const ROUNDS = {
  "oneshot FILE": oneshotSending([SOURCE]),
  "oneshot -S": oneshotSending(["-S", `cat '${SOURCE}'`]),
  "oneshot -u": oneshotReceiving,
  "http_file_uploader -o": uploading(["-o", "part", "--rename-complete", "whole"], renamed),
  "http_file_uploader -c": uploading(["-r", "-c", ...keeper(".")], keptIn),
};

// Neither command line has a flag for the stall timeout, so no client falls silent here.
anywhere(
  `${TRANSFERS} cut transfers of oneshot and http_file_uploader store nothing and spend nothing`,
  (t, runtime) =>
    playRounds(t, runtime, ROUNDS, { total: TRANSFERS, atOnce: 3, enders: [ENDINGS.close, ENDINGS.reset] }),
  OPTIONS,
);
