import assert from "node:assert/strict";
import process from "node:process";
import { describe, it } from "node:test";
import { proxyFor } from "../../src/system/network/proxy.ts";
import { Channel } from "../../src/relay/channel.ts";
import { BASE_WINDOW, Budget, MAX_WINDOW, Window } from "../../src/relay/window.ts";
import { seeded } from "../support/data.js";

const MiB = 1024 * 1024;

/** A body whose sender uses all its credit. `held` is the most that the receiver may have to hold of it. */
function body(budget) {
  let credit = BASE_WINDOW;
  let queued = 0;
  const window = new Window(budget, true, (bytes) => credit += bytes);
  window.start();
  function send(bytes) {
    assert.ok(window.admit(bytes));
    credit -= bytes;
    queued += bytes;
  }
  function read() {
    const bytes = Math.min(queued, 32 * 1024);
    assert.ok(bytes > 0, "the body is stuck");
    window.pass(bytes, queued -= bytes);
  }
  return {
    close: () => window.close(),
    held: () => credit + queued,
    readSlowly: () => (send(credit), read()),
    readAtOnce: () => (send(Math.min(credit, 32 * 1024)), read()),
  };
}

const times = (count, step) => Array.from({ length: count }, step);

describe("a window", () => {
  it("grows to its largest for a reader that waits, and shrinks for one that lags", () => {
    const one = body(new Budget(32 * MiB));
    times(400, one.readAtOnce);
    assert.ok(one.held() <= MAX_WINDOW && one.held() > MAX_WINDOW - MiB / 2);
    times(600, one.readSlowly);
    assert.ok(one.held() <= BASE_WINDOW);
  });

  it("leaves room beside stalled readers, and gives busy ones equal shares", () => {
    const budget = new Budget(32 * MiB);
    const bodies = times(6, () => {
      const next = body(budget);
      times(400, next.readAtOnce);
      return next;
    });
    assert.ok(bodies.at(-1).held() > MiB / 2);
    times(2000, () => bodies.forEach((each) => each.readAtOnce()));
    for (const each of bodies) assert.ok(Math.abs(each.held() - 32 * MiB / 7) < MiB / 2);
  });

  it("keeps the sum of all within the tunnel's budget and the relay's, and gives everything back", () => {
    const random = seeded(14);
    const relay = new Budget(6 * MiB);
    const tunnels = times(3, () => ({ budget: new Budget(4 * MiB, relay), bodies: [] }));
    const beyondBases = (bodies) => bodies.reduce((sum, each) => sum + each.held() - BASE_WINDOW, 0);
    for (let step = 0; step < 3000; step++) {
      const { budget, bodies } = random.pick(tunnels);
      if (bodies.length === 0 || random(20) === 0) bodies.push(body(budget));
      else if (random(30) === 0) bodies.splice(random(bodies.length), 1)[0].close();
      else times(20, random.pick(bodies)[random(4) ? "readAtOnce" : "readSlowly"]);
      assert.ok(beyondBases(bodies) <= 4 * MiB);
      assert.ok(beyondBases(tunnels.flatMap((tunnel) => tunnel.bodies)) <= 6 * MiB);
    }
    for (const each of tunnels.flatMap((tunnel) => tunnel.bodies)) each.close();
    assert.equal(relay.left, 6 * MiB);
  });
});

describe("a tunnel", () => {
  function open(t, options) {
    t.mock.timers.enable({ apis: ["setTimeout"] });
    const said = [];
    const wire = { send() {}, sendText: (text) => said.push(text), close: (code) => said.push(code) };
    const pass = (seconds) => times(seconds, () => t.mock.timers.tick(1000));
    return { said, pass, channel: new Channel(wire, { side: "relay", ...options }) };
  }

  it("pings, and is dropped with its requests after a minute of silence", (t) => {
    const { said, pass, channel } = open(t);
    channel.openStream(1).onClose = (outcome) => said.push(outcome);
    pass(45);
    channel.receive("pong");
    pass(59);
    assert.deepEqual(said.splice(0), Array(6).fill("ping"));
    pass(1);
    assert.deepEqual(said, [4001, "lost"]);
  });

  it("that may sleep has a timer only while it has requests", (t) => {
    const { said, pass, channel } = open(t, { sleeps: true });
    pass(100);
    const stream = channel.openStream(1);
    pass(15);
    stream.close("delivered");
    pass(100);
    assert.deepEqual(said, ["ping"]);
  });
});

it("the environment's proxy is read as curl reads it", (t) => {
  const { env } = process;
  t.after(() => process.env = env);
  const chosen = (url, settings) => {
    process.env = settings;
    return proxyFor(new URL(url))?.href;
  };
  assert.equal(chosen("https://a.example", { HTTPS_PROXY: "proxy:3128" }), "http://proxy:3128/");
  assert.equal(chosen("https://a.example", { https_proxy: "http://low", HTTPS_PROXY: "http://up" }), "http://low/");
  assert.equal(chosen("https://a.example", { http_proxy: "http://plain", ALL_PROXY: "http://all" }), "http://all/");
  assert.equal(chosen("http://a.example", { HTTPS_PROXY: "http://secure" }), undefined);
  assert.throws(
    () => chosen("https://a.example", { HTTPS_PROXY: "socks5://u:secret@h" }),
    /^Error: HTTPS_PROXY is not an HTTP proxy's URL$/,
  );

  const exempt = (host, list) => chosen(`https://${host}/`, { HTTPS_PROXY: "proxy", NO_PROXY: list }) === undefined;
  const yes = [
    ["a.example", "*"],
    ["b.a.example", "x, A.example"],
    ["a.example", ".a.example"],
    ["a.example", "a.example:443"],
    ["10.1.2.3", "10.0.0.0/8"],
    ["[::1]", "::1"],
    ["[::1]:8443", "[::1]:8443"],
  ];
  const no = [
    ["a.example", ""],
    ["ba.example", "a.example"],
    ["a.example", "a.example:80"],
    ["11.1.2.3", "10.0.0.0/8"],
    ["10.1.2.3", "10.0.0.0/99"],
    ["a.example", "10.0.0.0/8"],
  ];
  for (const [host, list] of yes) assert.ok(exempt(host, list), `${host} in ${list}`);
  for (const [host, list] of no) assert.ok(!exempt(host, list), `${host} in ${list}`);
});
