// What the text page and the encrypted download page say in each state.
import assert from "node:assert/strict";
import { it } from "node:test";
import { blobCaution } from "../../src/pages/browser/encrypted/save-blob.ts";
import { viewOf } from "../../src/pages/browser/reader-states.ts";

const ABSENCES = ["offline", "login", "unreachable"];
const WAYS = ["shown", "picked", "streamed", "blob"];
const TRACES = [undefined, ...WAYS].flatMap((way) =>
  [undefined, "asked", "begun"].map((content) => ({ way, content }))
);
const OFFERS = ["receipt", "start", "delivery"].flatMap((spentBy) =>
  [1, 3, Infinity, undefined].map((left) => ({ buttons: ["download"], isEncrypted: true, spentBy, left }))
);
const BROKEN = TRACES.flatMap((trace) => [{ step: "cancelled", trace }, { step: "failed", reason: "No room.", trace }]);
const ENDED = TRACES.flatMap((trace) => ["gone", "spent", "replaced"].map((step) => ({ step, trace })));
const RUNNING = ["starting", "busy", "moving", ...ABSENCES].map((step) => ({ step }));
const WHOLE = WAYS.flatMap((way) =>
  ["sending", "settled", "lost", ...ABSENCES].map((receipt) => ({ step: "whole", way, receipt }))
);

function* views(readings) {
  for (const reading of readings) {
    for (const offer of OFFERS) {
      const { state, alert = "", status = "", buttons = [] } = viewOf(reading, offer);
      yield { ...reading, ...offer, state, buttons, words: `${alert} ${status}`.trim() };
    }
  }
}

it("a running attempt says so, and can only be cancelled", () => {
  for (const { step, state, words, buttons } of views(RUNNING)) {
    assert.deepEqual([buttons, state === "offline", words !== ""], [["cancel"], ABSENCES.includes(step), true]);
    assert.equal(words.includes("You are offline"), step === "offline");
  }
});

it("an attempt that has ended offers another, or says to get another link", () => {
  for (const { step, state, words, buttons } of views([...BROKEN, ...ENDED])) {
    assert.doesNotMatch(words, /verified|downloads/);
    if (state === "gone") assert.match(words, /new (one|link)/);
    assert.deepEqual(buttons, state !== "gone" ? ["download"] : step === "gone" ? ["retry"] : []);
  }
});

it("the link is called unused, or used, only where that is known", () => {
  for (const { trace, spentBy, left, words } of views(BROKEN)) {
    const isUnused = spentBy === "receipt" || left === Infinity || trace.content === undefined;
    const isUsed = spentBy === "start" && left === 1 && trace.content === "begun";
    assert.match(words, isUnused ? /was not used up/ : isUsed ? /try has used/ : /may have used/);
  }
});

it("whoever has picked a file learns that its old content is gone", () => {
  for (const { trace, words } of views([...BROKEN, ...ENDED])) {
    assert.equal(words.includes("old content is gone"), trace.way === "picked");
  }
});

it("content that has come is never called lost, whatever becomes of its receipt", () => {
  for (const { way, receipt, left, state, words, buttons } of views(WHOLE)) {
    assert.doesNotMatch(words, /Nothing was saved|Ask for a new/);
    assert.equal(words.includes("verified"), way !== "shown");
    assert.equal(words.includes("works once, so copy the text"), way === "shown" && left === 1);
    assert.equal(words.includes("copy the text"), way === "shown" && left !== Infinity);
    assert.equal(words.includes("close this page"), way === "picked" && receipt === "settled");
    assert.equal(words.includes("may still work"), receipt === "lost");
    assert.equal(state === "done", receipt === "settled" || receipt === "lost");
    assert.deepEqual([buttons.includes("tell"), buttons.includes("again")], [receipt === "lost", way === "blob"]);
  }
});

it("a file that no button can save is not offered as ready", () => {
  const view = viewOf({ step: "ready" }, { buttons: [], spentBy: "receipt", caution: blobCaution(600e6, true) });
  assert.deepEqual([view.state, view.status], ["failed", "The link has not been used."]);
  assert.match(view.alert, /no more than 537 MB/);
});

it("a Blob of 490 MB is warned of, with a promise only where there are receipts", () => {
  assert.match(blobCaution(490e6, true), /may reload the page.*still works/);
  assert.match(blobCaution(490e6, false), /may reload the page.*may use the link up/);
  assert.equal(blobCaution(100e6, true), undefined);
});
