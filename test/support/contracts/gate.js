// A subject is `make(options)`, which gives a Gate for a new link.
import { refused, same } from "./checks.js";

const [ann, bob, cy] = ["ann", "bob", "cy"].map((address) => ({ address }));
const WHOLE = { whole: true };
const span = (start, end, rest) => ({ span: { version: "v", size: 100, start, end, delivered: true, ...rest } });
const use = async (gate, client, outcome) => await (await gate.enter(client)).leave(outcome);

/** Puts a client in the queue. `turn` is its promise, and `settled` says whether that has ended. */
async function queue(gate, client) {
  const waiter = { turn: gate.enter(client), settled: false };
  waiter.turn.catch(() => {}).then(() => waiter.settled = true);
  // A gate elsewhere has had the earlier call by the time it has answered these.
  for (let trip = 0; trip < 3; trip++) await gate.spent(client);
  return waiter;
}

export const gateContract = Object.entries({
  async "only a whole transfer spends the link"(make) {
    const gate = make();
    same(await use(gate, ann), false);
    same(await gate.spent(ann), false);
    same(await use(gate, ann, WHOLE), true);
    same(await gate.spent(bob), true);
    await refused(() => gate.enter(ann), 410, "spent");
  },
  async "a turn ends once"(make) {
    const gate = make({ count: 2 });
    const turn = await gate.enter(ann);
    same([await turn.leave(WHOLE), await turn.leave(WHOLE), await gate.spent(ann)], [true, false, false]);
  },
  async "clients wait in order: their turn after a failure, 410 after a success"(make) {
    const gate = make();
    const first = await gate.enter(ann);
    const [second, third] = [await queue(gate, bob), await queue(gate, cy)];
    same([second.settled, third.settled], [false, false]);
    await first.leave();
    const turn = await second.turn;
    same(third.settled, false);
    await turn.leave(WHOLE);
    await refused(() => third.turn, 410, "spent");
  },
  async "of 20 that race for a count of 3, three finish"(make) {
    const gate = make({ count: 3 });
    const ends = await Promise.all(
      Array.from({ length: 20 }, (_, n) => use(gate, { address: `c${n}` }, WHOLE).catch(({ status }) => status)),
    );
    same(ends.sort(), [...Array(17).fill(410), true, true, true]);
  },
  async "a full queue is 429, and a client that gives up frees its place"(make) {
    const gate = make({ count: Infinity, jobs: 1, queue: 1 });
    const turn = await gate.enter(ann);
    const leaving = new AbortController();
    const waiter = await queue(gate, { ...bob, signal: leaving.signal });
    await refused(() => gate.enter(cy), 429, "busy");
    same(await gate.enter(cy).catch(({ headers }) => headers), { "retry-after": "5" });
    leaving.abort();
    await refused(() => waiter.turn, 400, "disconnected");
    await turn.leave(WHOLE);
    same(await use(gate, cy, WHOLE), true);
  },
  async "under strict, starting spends the link"(make) {
    const gate = make({ strict: true });
    const turn = await gate.enter(ann);
    same([gate.strict, await gate.spent(bob), await turn.leave()], [true, true, false]);
    await refused(() => gate.enter(ann), 410, "spent");
  },
  async "ranges add up for one address and one version"(make) {
    const gate = make();
    same(await use(gate, ann, span(0, 50, { version: "old" })), false);
    same(await use(gate, ann, span(50, 100)), false);
    same(await use(gate, bob, span(0, 50)), false);
    same(await use(gate, ann, span(0, 50)), true);
    same(await gate.spent(bob), true);
  },
  async "a broken download and its resumption spend the link"(make) {
    const gate = make();
    same(await use(gate, ann, span(0, 70, { delivered: false })), false);
    same(await use(gate, ann, span(40, 100)), true);
  },
  async "in its grace period one address may repeat"(make) {
    const gate = make();
    await use(gate, ann, { ...WHOLE, grace: 2000 });
    same([await gate.spent(ann), await gate.spent(bob), await use(gate, ann, WHOLE)], [false, true, true]);
    await refused(() => gate.enter(bob), 410, "spent");
  },
  async "a resting turn goes to a client that waits, and cannot finish after that"(make) {
    const gate = make();
    const resting = await gate.enter(ann);
    const yielded = new Promise((resolve) => resting.rest(1, resolve));
    const turn = await gate.enter(bob);
    await yielded;
    same([await resting.leave(WHOLE), await turn.leave(WHOLE)], [false, true]);
  },
  async "a turn whose holder is back is kept"(make) {
    const gate = make();
    const turn = await gate.enter(ann);
    turn.rest(0, () => {})();
    await turn.confirm?.();
    const waiter = await queue(gate, bob);
    same(await turn.leave(WHOLE), true);
    await refused(() => waiter.turn, 410, "spent");
  },
}).map(([title, run]) => ({ title, run }));
