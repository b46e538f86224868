// A page that tries again, over real sockets: what their buffers hold must neither delay it nor give it a second copy.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { describe, it } from "node:test";
import { startDropService } from "../../edge/drop-service.js";
import { begin, bodyOf, curl } from "../../support/clients.js";
import { noise, scratchFile, sha256 } from "../../support/data.js";
import { start } from "../../support/pipedrop.js";
import { startRelay, startThrough } from "../../support/relay.js";
import { NODE, RUNTIMES } from "../../support/runtimes.js";
import { startWorkerRelay } from "../edge/relay-worker.js";

/** Far less than the stall timeout. */
const LIMIT = { timeout: 60_000 };
/** More than the sockets hold; what the sender's holds and the receiver's does not; and what the receiver's holds. */
const [LARGE, BUFFERED, SMALL] = [30_000_000, 1_000_000, 20_000].map((size) => noise(size));
const newId = () => randomBytes(16).toString("hex");
const asPage = (url, id = newId()) => `${url}?pipedrop-proceed=1&pipedrop-page=${id}`;
const codes = (server) => server.events("failed").map(({ code }) => code);

const direct = (runtime) => (t, args) => start(t, runtime, args);
const relayed = async (t, args) => startThrough(t, NODE, await startRelay(t, NODE), args);
const WAYS = [...RUNTIMES.map((runtime) => [runtime.name, direct(runtime)]), ["a relay", relayed]];

/** Starts a download, and takes only its first bytes. */
async function fallSilent(t, url) {
  const client = await begin(t, "GET", url);
  await new Promise((resolve) => client.socket.once("data", () => resolve(client.socket.pause())));
  return client;
}

async function assertTakesOver(t, url, content) {
  const old = await fallSilent(t, url);
  assert.equal(sha256((await curl(url)).body), sha256(content));
  return old;
}

describe("a page", { concurrency: true }, () => {
  for (const [name, launch] of WAYS) {
    describe(`on ${name}`, { concurrency: true }, () => {
      it("a watch that nobody reads does not keep the command from exiting", LIMIT, async (t) => {
        const server = await launch(t, ["send", scratchFile("a.bin", SMALL)]);
        const id = newId();
        const watch = await begin(t, "GET", asPage(server.url, id), { "pipedrop-probe": "page" }, "", {
          allowHalfOpen: true,
        });
        await watch.status();
        watch.socket.pause();
        await curl(asPage(server.url, `${id}.1`));
        assert.equal(await server.exited, 0);
        watch.socket.resume();
        await watch.received.until(/whole 1\n[^]*spent\n/);
      });

      for (const content of [LARGE, BUFFERED]) {
        it(`a silent download of ${content.length} bytes gives way, and can never be finished`, LIMIT, async (t) => {
          const server = await launch(t, ["send", scratchFile("a.bin", content)]);
          const old = await assertTakesOver(t, asPage(server.url), content);
          old.socket.resume();
          assert.ok(bodyOf(await old.received.all()).length < content.length);
          assert.deepEqual([await server.exited, server.events("done").length, codes(server)], [0, 1, ["partial"]]);
        });
      }

      it("a client that has every byte and keeps its connection open gets no second copy", LIMIT, async (t) => {
        const server = await launch(t, ["send", scratchFile("a.bin", SMALL)]);
        const url = asPage(server.url);
        const old = await begin(t, "GET", url, {}, "", { allowHalfOpen: true });
        await old.received.until(({ bytes }) => bodyOf(bytes).length === SMALL.length);
        assert.deepEqual([(await curl(url)).status, await server.exited, codes(server)], [410, 0, []]);
      });
    });
  }
});

for (const [name, launch] of [WAYS[0], WAYS.at(-1)]) {
  for (const [ids, idOf] of [["an id each", newId], ["one id", () => "0".repeat(32)]]) {
    it(`of 200 clients with one address and ${ids}, one wins on ${name}`, LIMIT, async (t) => {
      const server = await launch(t, ["send", scratchFile("a.bin", SMALL)]);
      const bodies = await Promise.all(
        Array.from(
          { length: 200 },
          () => fetch(asPage(server.url, idOf())).then((reply) => reply.arrayBuffer()).catch(() => new ArrayBuffer(0)),
        ),
      );
      assert.equal(bodies.filter((body) => SMALL.equals(new Uint8Array(body))).length, 1);
      assert.deepEqual([await server.exited, server.events("done").length], [0, 1]);
    });
  }
}

it("a silent download gives way through the relay on Workers", LIMIT, async (t) => {
  const args = ["send", scratchFile("a.bin", LARGE), "--grace", "0"];
  const server = await startThrough(t, NODE, await startWorkerRelay(t), args);
  await assertTakesOver(t, asPage(server.url), LARGE);
  assert.deepEqual([await server.exited, server.events("done").length, codes(server)], [0, 1, ["partial"]]);
});

it("a silent download gives way at a Durable Object's gate, also to another isolate", LIMIT, async (t) => {
  const service = await startDropService(t, {}, { isolates: 2 });
  const [link, id] = [await service.drop("a.bin", LARGE), newId()];
  const old = await fallSilent(t, asPage(service.at(link, 0), id));
  assert.equal(sha256((await curl(asPage(service.at(link, 1), id))).body), sha256(LARGE));
  old.socket.resume();
  assert.ok(bodyOf(await old.received.all()).length < LARGE.length);
  assert.equal((await curl(asPage(link, id))).status, 410);
});
