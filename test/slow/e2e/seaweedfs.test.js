// Everything that needs SeaweedFS, in one file so that it is started once.
import { after, it } from "node:test";
import { newBucket } from "../../support/bucket.js";
import { moveIntoNamespace } from "../../support/namespace.js";
import { lacks } from "../../support/needs.js";
import { s3Environment } from "../../support/radosgw.js";
import { NODE } from "../../support/runtimes.js";
import { assertKeepsContracts, assertTwentySurvive } from "../../support/s3-cases.js";
import { startSeaweedfs } from "../../support/seaweedfs.js";

// Where that is allowed, not even a mistake can leave the machine.
moveIntoNamespace("s3.test");

const endings = [];
let started;
after(async () => {
  for (const end of endings) await end();
});

const test = (title, body) =>
  it(title, async (t) => {
    if (!lacks(t, "weed")) await body(t, await (started ??= startSeaweedfs({ after: (end) => endings.push(end) })));
  });

test("the sink and the source keep their contracts", (_, endpoint) => assertKeepsContracts(NODE, endpoint));

test("two processes take 20 uploads of one name at once", async (t, endpoint) => {
  await assertTwentySurvive(t, { ...await newBucket(endpoint), env: s3Environment(endpoint) });
});
