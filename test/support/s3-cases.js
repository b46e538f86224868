// What is tried on each real S3 server.
import assert from "node:assert/strict";
import { join } from "node:path";
import { noise, sha256 } from "./data.js";
import { ROOT } from "./paths.js";
import { start } from "./pipedrop.js";
import { run } from "./processes.js";
import { s3Environment } from "./radosgw.js";
import { NODE, RUNTIMES } from "./runtimes.js";
import { MIB } from "./sizes.js";

export async function assertKeepsContracts(runtime, endpoint) {
  const argv = [...runtime.argv, join(ROOT, "test/slow/e2e/fixtures/s3-contracts.js"), endpoint];
  const { status, stdout, stderr } = await run(argv, { env: s3Environment(endpoint) });
  assert.equal(status, 0, stderr);
  const cases = Object.entries(JSON.parse(stdout));
  const suites = new Set(cases.map(([title]) => title.split(":")[0]));
  assert.deepEqual([...suites], ["sink", "source", "conditions", "bucket", "S3"]);
  assert.deepEqual(cases.filter(([, failure]) => failure), []);
}

/** Two processes take 20 uploads of one name at once, half of them large. */
export async function assertTwentySurvive(t, { name, env, stored }) {
  const argv = ["receive", "--keep", `s3://${name}/race`];
  const servers = await Promise.all([NODE, RUNTIMES.at(-1)].map((runtime) => start(t, runtime, argv, { env })));
  const contents = Array.from({ length: 20 }, (_, index) => noise(index % 4 < 2 ? 1000 : 5 * MIB + 1, index));
  const upload = async (body, index) => {
    const reply = await fetch(`${servers[index % 2].url}a%20%C3%A9+%25&.bin`, { method: "PUT", body });
    assert.equal(reply.status, 200, await reply.text());
  };
  await Promise.all(contents.map(upload));
  assert.deepEqual(Object.values(await stored("race/", sha256)).sort(), contents.map(sha256).sort());
}
