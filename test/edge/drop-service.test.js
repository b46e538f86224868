import assert from "node:assert/strict";
import { after, it } from "node:test";
import { begin, bodyOf, curl } from "../support/clients.js";
import { eventually, noise, scratchFile, sha256 } from "../support/data.js";
import { MIB } from "../support/sizes.js";
import { AS_OWNER, OWNER_HEADERS, startDropService } from "./drop-service.js";

/** More than the sockets between workerd and a client that does not read can hold. */
const LARGE = noise(32 * MIB);
const service = await startDropService({ after }, {}, { isolates: 2 });
const test = (title, body) => it(title, { timeout: 120_000 }, body);
const renew = (link, args = AS_OWNER) => curl([...args, "-X", "POST", `${link}.renew`]);

async function assertDownloads(link, bytes) {
  const reply = await curl(link);
  assert.deepEqual([reply.exit, reply.status, sha256(reply.body)], [0, 200, sha256(bytes)]);
  return reply;
}

/** Starts a download, and stops reading once some of it has come. */
async function beginDownload(t, link) {
  const client = await begin(t, "GET", link);
  await client.received.until(({ bytes }) => bytes.length > 100_000);
  client.socket.pause();
  return client;
}

test("the owner gets a link that works once, with a length, a name and ranges", async () => {
  const bytes = noise(1000);
  const link = await service.drop("Été 汉.txt", bytes);
  assert.match(link, /^http:\/\/127\.0\.0\.1:\d+\/d\/[0-9a-f]{32}\/$/);
  assert.equal((await curl(["-I", link])).headers["content-length"], "1000");
  assert.match((await curl(["-A", "Slackbot", link])).headers["content-type"], /^text\/html/);
  const probe = await curl(["-r", "0-1", link]);
  assert.deepEqual([probe.status, probe.headers["content-range"]], [206, "bytes 0-1/1000"]);
  const { headers } = await assertDownloads(link, bytes);
  assert.equal(headers["content-length"], "1000");
  assert.match(headers["content-disposition"], /%C3%89t%C3%A9%20%E6%B1%89\.txt/);
  assert.equal((await curl(link)).status, 410);
});

test("files of no byte and of one spend their links", async () => {
  for (const text of ["", "x"]) {
    const link = await service.drop("a", text);
    await assertDownloads(link, text);
    assert.equal((await curl(link)).status, 410);
  }
});

test("a chunked PUT and a multipart form are both stored", async () => {
  const bytes = noise(11 * MIB);
  const chunked = await curl([...AS_OWNER, "-T", "-", `${service.url}a.bin`], { input: bytes });
  await assertDownloads(chunked.text.trim(), bytes);
  const files = [scratchFile("b.bin", bytes), scratchFile("c.txt", "c")].flatMap((path) => ["-F", `f=@${path}`]);
  const links = (await curl([...AS_OWNER, ...files, service.url])).text.trim().split("\n");
  await assertDownloads(links[0], bytes);
  await assertDownloads(links[1], "c");
});

test("only the owner uploads", async () => {
  const before = await service.keys();
  for (const args of [[], ["-u", ":wrong"]]) {
    assert.equal((await curl([...args, "-d", "text", service.url])).status, 401);
    assert.equal((await curl([...args, "-X", "POST", `${service.url}.tus`])).status, 401);
  }
  assert.deepEqual(await service.keys(), before);
});

test("an upload whose client goes away leaves nothing", async (t) => {
  const headers = { ...OWNER_HEADERS, "content-length": LARGE.length };
  const client = await begin(t, "PUT", `${service.url}cut.bin`, headers, LARGE.subarray(0, 11 * MIB));
  const claimed = async () => (await service.keys()).some((key) => key.endsWith(".claim"));
  await eventually(claimed);
  client.socket.resetAndDestroy();
  await eventually(async () => !await claimed());
});

test("100 clients race for one link through two isolates, and exactly one gets the file", async () => {
  const bytes = noise(MIB);
  const link = await service.drop("a.bin", bytes);
  const replies = await Promise.all(Array.from({ length: 100 }, async (_, index) => {
    const response = await fetch(service.at(link, index % 2));
    const body = await response.bytes();
    return response.status === 200 ? sha256(body) : response.status;
  }));
  assert.deepEqual(replies.filter((reply) => reply !== 410), [sha256(bytes)]);
});

test("a cancelled download leaves the link to the client that waits", async (t) => {
  const link = await service.drop("a.bin", LARGE);
  const first = await beginDownload(t, link);
  const second = assertDownloads(service.at(link, 1), LARGE);
  first.socket.resetAndDestroy();
  await second;
  assert.equal((await curl(link)).status, 410);
});

test("a cancelled download that is resumed spends the link, once its client is idle", async (t) => {
  const link = await service.drop("a.bin", LARGE);
  const first = await beginDownload(t, link);
  first.socket.destroy();
  const path = scratchFile("a.bin", bodyOf(first.received.bytes));
  assert.equal((await curl(["-C", "-", "-o", path, service.at(link, 1)])).status, 206);
  assert.equal((await curl(["-r", "0-0", link])).status, 206);
  await eventually(async () => (await curl(["-I", link])).status === 410);
});

test("the owner, and nobody else, replaces a spent link, once", async () => {
  const link = await service.drop("a.txt", "again");
  assert.equal((await renew(link)).status, 409);
  await assertDownloads(link, "again");
  assert.equal((await renew(link, [])).status, 401);
  assert.equal((await renew(link, ["-u", ":wrong"])).status, 401);
  assert.equal((await renew(link, [...AS_OWNER, "-H", "origin: http://elsewhere.test"])).status, 403);
  const replies = await Promise.all([renew(link), renew(link)]);
  assert.deepEqual(replies.map(({ status }) => status).sort(), [200, 409]);
  assert.equal((await curl(link)).status, 410);
  await assertDownloads(replies.find(({ status }) => status === 200).text.trim(), "again");
});

test("after workerd restarts, a spent link is still spent and an interrupted one still works", async (t) => {
  const [spent, interrupted] = [await service.drop("a", "a"), await service.drop("b", LARGE)];
  await assertDownloads(spent, "a");
  await beginDownload(t, interrupted);
  await service.restart();
  assert.equal((await curl(service.at(spent))).status, 410);
  await assertDownloads(service.at(interrupted), LARGE);
});

test("the object is gone once its link has expired", async (t) => {
  const brief = await startDropService(t, { LINK_SECONDS: 1 });
  const link = await brief.drop("a", "a");
  await eventually(async () => (await brief.keys()).length === 0);
  assert.equal((await curl(link)).status, 410);
});

test("the object is gone some time after its link is spent, unless that was replaced", async (t) => {
  const brief = await startDropService(t, { RENEW_SECONDS: 3 });
  const [replaced, spent] = [await brief.drop("replaced", "r"), await brief.drop("spent", "s")];
  await assertDownloads(replaced, "r");
  const renewed = (await renew(replaced)).text.trim();
  await assertDownloads(spent, "s");
  await eventually(async () => !(await brief.keys()).some((key) => key.endsWith("/spent")));
  assert.equal((await renew(spent)).status, 409);
  await assertDownloads(renewed, "r");
});

test("with no password set it refuses to serve", async (t) => {
  const open = await startDropService(t, {}, { bindings: {} });
  for (const args of [[open.url], ["-u", ":", "-d", "text", open.url], [`${open.url}d/${"0".repeat(32)}/`]]) {
    const { status, text } = await curl(args);
    assert.deepEqual([status, text], [503, "Cannot serve: the PASSWORD secret is not set\n"]);
  }
});
