import assert from "node:assert/strict";
import { statSync } from "node:fs";
import { join } from "node:path";
import { scratch } from "../../support/data.js";
import { start } from "../../support/pipedrop.js";
import { anywhere } from "../../support/runtimes.js";
import { create, patch } from "../../support/tus.js";

const TIME = Date.UTC(2019, 4, 6, 7, 8, 9, 500);

anywhere(
  "an upload keeps the time that its client gives, and one that makes no sense is passed over",
  async (t, runtime) => {
    const folder = scratch();
    const began = Date.now() - 1000;
    const [inFolder, asFile] = await Promise.all([
      start(t, runtime, ["receive", folder, "--keep"]),
      start(t, runtime, ["receive", "-o", join(folder, "output")]),
    ]);
    async function timeAfter({ url }, filename, lastModified) {
      const upload = await create(url, 1, { filename, lastModified });
      assert.equal((await patch(upload.url, 0, "1")).status, 204);
      return statSync(join(folder, filename)).mtimeMs;
    }
    assert.equal(await timeAfter(inFolder, "photo", TIME), TIME);
    assert.equal(await timeAfter(asFile, "output", TIME), TIME);
    for (const nonsense of ["0", "-1", "yesterday", "1e30"]) {
      const time = await timeAfter(inFolder, nonsense, nonsense);
      assert.ok(time >= began && time <= Date.now() + 1000, nonsense);
    }
  },
);
