// The example Worker, for clients that ask more than once.
import assert from "node:assert/strict";
import { after, it } from "node:test";
import { curl } from "../../support/clients.js";
import { noise } from "../../support/data.js";
import { startDropService } from "../../edge/drop-service.js";

const service = await startDropService({ after });
const CONTENT = noise(1000);
const ADDRESS = "192.0.2.1";
const from = (address, ...lines) => [`cf-connecting-ip: ${address}`, ...lines].flatMap((line) => ["-H", line]);

/** Only Miniflare's own entrance gives a request the `cf` property, as the platform does. */
async function newLink() {
  const { pathname } = new URL(await service.drop("a.bin", CONTENT));
  return new URL(pathname, await service.miniflare.ready).href;
}

it("an Android client has its grace though Cloudflare repeats its address, but not behind a proxy", async () => {
  const cases = [
    [[`x-real-ip: ${ADDRESS}`], 200],
    [[`x-real-ip: ${ADDRESS}`, `x-forwarded-for: ${ADDRESS}`], 200],
    [[`x-real-ip: ${ADDRESS}`, `x-forwarded-for: 198.51.100.7, ${ADDRESS}`], 410],
  ];
  for (const [lines, again] of cases) {
    const link = await newLink();
    const android = ["-A", "AndroidDownloadManager/14", ...from(ADDRESS, ...lines), link];
    assert.deepEqual((await curl(android)).body, CONTENT);
    assert.equal((await curl(android)).status, again, String(lines));
    assert.equal((await curl([...from("192.0.2.2"), link])).status, 410);
  }
});

it("a download manager whose probe looked delivered can still fetch each part", async () => {
  const link = await newLink();
  const statuses = [];
  for (const range of ["1-", "0-499", "500-"]) {
    statuses.push((await curl([...from(ADDRESS), "-r", range, link])).status);
  }
  statuses.push((await curl([...from("192.0.2.2"), link])).status);
  assert.deepEqual(statuses, [206, 206, 206, 410]);
});
