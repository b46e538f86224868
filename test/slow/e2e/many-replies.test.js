import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { readdirSync, readlinkSync } from "node:fs";
import { begin, form, FORM_TYPE, postForm } from "../../support/clients.js";
import { eventually, noise, scratch, sha256, unlessGone } from "../../support/data.js";
import { start } from "../../support/pipedrop.js";
import { everywhere } from "../../support/runtimes.js";

/** How many files a process has open in a folder. */
function filesOpenIn(folder, pid) {
  const targets = readdirSync(`/proc/${pid}/fd`).map((fd) => unlessGone(() => readlinkSync(`/proc/${pid}/fd/${fd}`)));
  return targets.filter((target) => target?.startsWith(`${folder}/pipedrop-`)).length;
}

everywhere("the outputs for a form's files wait in one spool, and come back in order", async (t, runtime) => {
  const TMPDIR = scratch();
  const server = await start(t, runtime, ["receive", "--keep", "--reply", "--", "cat"], { env: { TMPDIR } });
  const partsOf = (sizes) => sizes.map((size, index) => ({ filename: `${index}`, content: noise(size, index) }));
  const joined = (parts) => Buffer.concat(parts.map(({ content }) => content));

  // The first list's outputs would each stay in memory, and the second's each hold a descriptor.
  let done = 0;
  for (const size of [400_000, 600_000]) {
    const parts = partsOf([10, size, size, size, size, size]);
    const body = form([...parts, { filename: "unfinished" }]);
    const headers = { "content-type": FORM_TYPE, "content-length": body.length };
    const client = await begin(t, "POST", server.url, headers, body.subarray(0, -8), { paused: true });
    done += parts.length;
    await server.event("done", done);
    assert.equal(filesOpenIn(TMPDIR, server.pid), 1);
    client.socket.destroy();
    await eventually(() => filesOpenIn(TMPDIR, server.pid) === 0);
  }

  const parts = partsOf([700_000, 0, 5, 400_000, 1_200_000, 0, 30_000]);
  const body = form(parts);
  const digest = `content-digest: sha-256=:${createHash("sha256").update(body).digest("base64")}:`;
  for (const args of [[], ["-H", digest]]) {
    assert.equal(sha256((await postForm(server.url, body, args)).body), sha256(joined(parts)));
    await eventually(() => filesOpenIn(TMPDIR, server.pid) === 0);
  }
});
