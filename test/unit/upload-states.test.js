// What the upload page says, for each thing that it can know.
import assert from "node:assert/strict";
import { it } from "node:test";
import { seeded } from "../support/data.js";
import { NODE } from "../support/runtimes.js";

const { uploadView } = await import(NODE.module("src/pages/browser/upload-states.ts"));

const item = (state, more) => ({ state, blob: { size: 100 }, sent: state === "done" ? 100 : 0, problem: "", ...more });
const half = item("sending", { sent: 50 });
const out = item("sending", { sent: 100, mayBeStored: true });
const done = item("done", { mayBeStored: true });
const refused = item("failed", { problem: "This link has been used" });
const sending = (items, link = {}, more) => ({ phase: "sending", items, link, ...more });
const ended = (items, link = {}, more) => ({ phase: "ended", items, link, ...more });

const CASES = {
  "an unfinished upload": [{ phase: "choosing", items: [], link: {}, isUnfinished: true }, "ready", /resume/, "send"],
  "bytes on their way": [sending([half]), "moving", /^Sending: Keep this page open/, "cancel"],
  "a queue": [sending([item("ready")], { isQueued: true, problem: "Connection lost" }), "waiting", /a turn/, "cancel"],
  "a busy server": [sending([half], { problem: "It is busy" }), "offline", /It is busy\. Trying again/, "cancel"],
  "no network": [sending([half], { absence: "offline" }), "offline", /^Paused: You are offline/, "cancel"],
  "a login": [sending([half], { absence: "login" }), "offline", /sign in/, "cancel"],
  "no answer": [sending([half], { absence: "unreachable" }), "offline", /does not answer\. Trying/, "cancel"],
  "no answer for long": [sending([half], { absence: "gone" }), "gone", /^Not sent: .*used or stopped/, "retry cancel"],
  "the same after a file": [sending([done, half], { absence: "gone" }), "gone", /^Partly sent: 1 of 2/, "retry cancel"],
  "the same within a bundle": [
    sending([item("sending", { mayBeStored: true })], { absence: "gone" }),
    "unconfirmed",
    /^Not confirmed/,
    "retry cancel",
  ],
  "the last byte": [sending([out]), "waiting", /until the receiver confirms/, "cancel"],
  "a slow program": [sending([out], {}, { replies: true }), "waiting", /^Waiting for the result/, "cancel"],
  "its result on the way": [sending([done], {}, { replies: true }), "waiting", /^Waiting for the result/, ""],
  "one lost answer": [sending([out], { problem: "Connection lost", losses: 1 }), "offline", /Trying again/, "cancel"],
  "many": [sending([out], { problem: "Connection lost", losses: 4 }), "unconfirmed", /keeps checking/, "cancel"],
  "no network after the last byte": [sending([out], { absence: "offline" }), "unconfirmed", /offline/, "cancel"],
  "a cancellation under way": [sending([item("cancelled")], { absence: "offline" }), "waiting", /^Cancelling/, ""],
  "a cancellation": [ended([item("cancelled")]), "failed", /^Cancelled: Nothing was saved/, "retry more"],
  "one after the last byte": [ended([{ ...out, state: "cancelled" }]), "unconfirmed", /^Not confirmed/, "retry more"],
  "success": [ended([done, done]), "done", /^Sent: 2 files, 200 bytes\. You can close/, "more"],
  "success with results": [ended([done], { isLinkSpent: true }, { hasResults: true }), "done", /100 bytes\.$/, ""],
  "a file from before": [ended([done], {}, { missing: ["a"] }), "failed", /^Partly sent.*missing.*"a"/, "more"],
  "a file too large": [ended([done, item("too-large")]), "failed", /^Partly sent: 1 of 2/, "more"],
  "a cancellation that has spent a strict link": [
    ended([item("cancelled")], { isLinkSpent: true }),
    "gone",
    /^Cancelled: Nothing was saved\. This link has been used\. Ask for a new one\.$/,
    "",
  ],
  "a spent link": [ended([refused], { isLinkSpent: true }), "gone", /^Not sent.*has been used\. Ask for a new/, ""],
};

for (const [what, [facts, state, words, buttons]] of Object.entries(CASES)) {
  it(`the upload page is ${state}: ${what}`, () => {
    const view = uploadView(facts);
    assert.deepEqual([view.state, (view.buttons ?? []).join(" ")], [state, buttons]);
    assert.match(`${view.title}: ${view.status}`, words);
  });
}

it("the upload page says only once that Send more has found the link used", () => {
  const facts = { warning: "This link has been used. Ask for a new one." };
  for (const only of [done, item("cancelled")]) {
    const { status, alert } = uploadView(ended([only], { isLinkSpent: true }, facts));
    assert.equal(`${status} ${alert}`.match(/has been used/g).length, 1);
  }
});

it("the upload page never claims more than it knows, nor ends without a way on", () => {
  const random = seeded(1);
  for (let run = 0; run < 5000; run++) {
    const phase = random.pick(["sending", "ended"]);
    const states = ["done", "failed", "cancelled", "too-large", ...phase === "sending" ? ["ready", "sending"] : []];
    const any = () => item(random.pick(states), { mayBeStored: random(3) === 0, sent: random.pick([0, 50, 100]) });
    const items = Array.from({ length: 1 + random(3) }, any);
    const absence = phase === "sending"
      ? random.pick([undefined, "offline", "login", "unreachable", "gone"])
      : undefined;
    const link = { absence, isQueued: random(4) === 0, losses: random(6), isLinkSpent: random(4) === 0 };
    const { state, title, status = "", buttons = [] } = uploadView({ phase, items, link });
    const facts = JSON.stringify({ phase, items, link });
    const isOver = phase === "ended" || absence === "gone";
    assert.equal(title === "Sent", isOver && items.every(({ state }) => state === "done"), facts);
    if (status.includes("Nothing was saved")) {
      assert.ok(!items.some(({ state, mayBeStored }) => mayBeStored || state === "done"), facts);
    }
    if (phase === "ended") assert.equal(buttons.length === 0, link.isLinkSpent, facts);
    if (absence === "gone") assert.notEqual(state, "offline", facts);
  }
});
