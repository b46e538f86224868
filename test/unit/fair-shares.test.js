// When something runs out, the address that holds most of it gives way.
import assert from "node:assert/strict";
import { it } from "node:test";
import { once, send } from "../../mod.ts";
import { networkOf } from "../../src/lib/shares.ts";
import { MAX_WAITING, Slots } from "../../src/relay/slots.ts";
import { ConnectionRoom } from "../../src/server/connection-room.ts";
import { fakeClock } from "../support/clock.js";

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

it("an IPv6 address counts as its /64, and a forwarded one only from a proxy on this machine", () => {
  for (
    const [address, network] of [
      ["192.0.2.1", "192.0.2.1"],
      ["::ffff:192.0.2.1", "::ffff:192.0.2.1"],
      ["2001:db8:0:1:a:b:c:d", "2001:db8:0:1::/64"],
      ["2001:0DB8::1:0:0:0:2", "2001:db8:0:1::/64"],
      ["2001:db8::1", "2001:db8:0:0::/64"],
      ["2001:db8:0:1::9 via 127.0.0.1", "2001:db8:0:1::/64"],
      ["192.0.2.1 via ::1", "192.0.2.1"],
      ["192.0.2.1 via 198.51.100.1", "198.51.100.1"],
      ["x via 127.0.0.1 via 198.51.100.1", "198.51.100.1"],
      ["", ""],
    ]
  ) assert.equal(networkOf(address), network, address);
});

it("wrong passwords from one /64 are slowed together", async (t) => {
  const clock = fakeClock(t);
  const handler = send({ name: "a", open: () => new Blob([]).stream() }, { password: "right" });
  const guess = (hostname) =>
    handler(new Request("http://a/", { headers: { authorization: "Basic Ong=" } }), { remoteAddr: { hostname } });
  const replies = Promise.all(times(100, (index) => guess(`2001:db8::${index}`)));
  const { value } = await clock.until(replies, 60_000, 500);
  assert.deepEqual([value[0].status, value.at(-1).status], [401, 429]);
});

function roomOf(limits) {
  const room = new ConnectionRoom(limits);
  const evicted = [];
  function enter(name, { isBusy, weight = 1, unread = 0 } = {}) {
    const occupant = { network: name[0], weight, unread: () => unread, evict: () => evicted.push(name) };
    room.enter(occupant);
    if (isBusy) room.work(occupant);
    if (unread) room.onUnread(unread);
    return occupant;
  }
  return { room, evicted, enter };
}

it("of too many idle connections, the longest idle of the address that has most is closed", () => {
  const { room, evicted, enter } = roomOf({ open: 100, idle: 6 });
  const [, first] = ["a1", "b1", "b2", "b3", "b4", "c1"].map((name) => enter(name));
  room.work(first);
  room.rest(first);
  enter("c2");
  assert.deepEqual(evicted, ["b2"]);
  enter("d1", { weight: 2 });
  assert.deepEqual(evicted, ["b2", "b3", "b4"]);
});

it("idle connections do not displace the requests of a proxy that has more", () => {
  const { evicted, enter } = roomOf({ open: 64, idle: 100 });
  times(50, (index) => enter(`p${index}`, { isBusy: true }));
  times(500, (index) => enter(`g${index}`));
  assert.deepEqual([evicted.length, evicted.filter((name) => name[0] === "p")], [486, []]);
});

it("where all connections are busy, the last of the address that has most makes room, but never a tunnel", () => {
  const { room, evicted, enter } = roomOf({ open: 64, idle: 100 });
  times(40, (index) => room.keep(enter(`t${index}`)));
  times(24, (index) => enter(`g${index}`, { isBusy: true }));
  ["h1", "h2", "g24"].forEach((name) => enter(name));
  assert.deepEqual(evicted, ["g23", "g22", "g24"]);
});

it("bodies that wait unread may take 64 MiB", () => {
  const { evicted, enter } = roomOf({ open: 1000, idle: 1000 });
  times(64, (index) => enter(`g${index}`, { isBusy: true, unread: 2 ** 20 }));
  assert.deepEqual(evicted, []);
  enter("h", { isBusy: true, unread: 1 });
  assert.deepEqual(evicted, ["g63"]);
});

it("one address gets neither all of a tunnel's slots nor all places in its queue", async () => {
  const slots = new Slots();
  const [ready, refused] = [[], []];
  function claim(name) {
    const slot = slots.claim(name[0], () => refused.push(name));
    slot.ready.then(() => ready.push(name));
    return slot;
  }
  const [first] = times(241 + MAX_WAITING, (index) => claim(`g${index}`));
  assert.throws(() => claim("g"), { code: "busy" });
  const honest = claim("h");
  await honest.ready;
  assert.deepEqual([ready.length, refused], [242, []]);
  honest.stepAside();
  assert.deepEqual(refused, [`g${240 + MAX_WAITING}`]);

  // Once the others have filled the rest, a slot that comes free is theirs.
  times(16, (index) => claim(`${String.fromCharCode(65 + index)}`));
  first.leave();
  await Promise.resolve();
  assert.equal(ready.at(-1), "P");
});

it("a full queue at the gate makes room for another address, which gets the next turn", async () => {
  const gate = once({ count: Infinity, jobs: 2, queue: 3 });
  const outcomes = [];
  const enter = (name) =>
    gate.enter({ address: name[0] }).then(() => outcomes.push(name), ({ code }) => outcomes.push(`${name} ${code}`));
  const [turn] = await Promise.all(times(2, () => gate.enter({ address: "g" })));
  const [, , third, fourth, honest] = ["g1", "g2", "g3", "g4", "h"].map(enter);
  await Promise.all([third, fourth]);
  turn.leave();
  await honest;
  assert.deepEqual(outcomes, ["g4 busy", "g3 busy", "h"]);
});

it("an address that leaves 64 turns idle gives one up after 5 s, to another address only", async (t) => {
  const clock = fakeClock(t);
  for (const [address, expected] of [["h", 5], ["g", 120]]) {
    const gate = once({ count: Infinity });
    for (const turn of await Promise.all(times(64, () => gate.enter({ address: "g" })))) turn.rest(120_000, () => {});
    assert.equal((await clock.until(gate.enter({ address }), 200_000, 500)).seconds, expected);
  }
});
