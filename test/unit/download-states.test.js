// What the download, list and Continue pages say, for each thing that they can know.
import assert from "node:assert/strict";
import { it } from "node:test";
import { NODE } from "../support/runtimes.js";

const { viewOf } = await import(NODE.module("src/pages/browser/download-states.ts"));
const { listViewOf, rowViewOf } = await import(NODE.module("src/pages/browser/list-states.ts"));
const { GONE } = await import(NODE.module("src/pages/browser/states.ts"));

const FATES = [undefined, "handed", "waiting", "moving", "broken", "sent", "whole"];
const ALL = ["open", "offline", "login", "unreachable", "gone", "spent", "stopped"].flatMap((link) =>
  [undefined, "asking", "holding", "missed"].flatMap((step) =>
    FATES.flatMap((fate) =>
      (fate ? FATES : [undefined]).flatMap((earlier) =>
        [true, false].map((isWatched) => ({ link, step, fate, earlier, isWatched }))
      )
    )
  )
);
const given = (facts) => ({ link: "open", isWatched: true, ...facts });
const wordsOf = ({ status = "", alert = "" }) => status + alert;

function forAll(check) {
  for (const facts of ALL) assert.ok(check(facts, viewOf(facts)), JSON.stringify([facts, viewOf(facts)]));
}

it("a download goes from ready through waiting and moving to done or failed", () => {
  const steps = [{}, { step: "asking" }, { fate: "handed" }, { fate: "waiting" }, { fate: "moving" }, {
    fate: "whole",
  }];
  const states = [...steps, { fate: "broken" }, { fate: "sent" }].map((facts) => viewOf(given(facts)).state);
  assert.deepEqual(states, ["ready", "waiting", "waiting", "waiting", "moving", "done", "failed", "unconfirmed"]);
});

it("only the link's word makes a page done", () => {
  forAll(({ fate, earlier }, { state }) => state !== "done" || fate === "whole" || earlier === "whole");
});

it("a page blames another download only while it is known to wait for one", () => {
  assert.match(viewOf(given({ fate: "waiting" })).status, /^Another download/);
  forAll(({ link, step, fate, earlier, isWatched }, view) => {
    const isQueued = isWatched && fate === "waiting" && earlier !== "moving";
    return !/Another/.test(wordsOf(view)) || (link === "open" && step === "holding") || isQueued;
  });
});

it("silence after a download has begun is neither success nor a reason to say that it is trying again", () => {
  for (const fate of ["handed", "waiting", "moving", "broken"]) {
    for (const link of ["unreachable", "gone"]) {
      const view = viewOf(given({ link, fate }));
      assert.deepEqual([view.state, view.buttons], ["unconfirmed", ["again"]]);
      assert.doesNotMatch(wordsOf(view), /Trying/);
    }
  }
});

it("a relay's word that the link is spent says nothing of a download that was running", () => {
  assert.equal(viewOf(given({ link: "spent", fate: "moving", isWatched: false })).state, "unconfirmed");
  forAll(({ fate }, { alert }) => !alert || fate === "broken");
});

it("a tap that the link never answers ends with a button to try again", () => {
  assert.equal(viewOf(given({ link: "unreachable", step: "asking" })).state, "offline");
  assert.deepEqual(viewOf(given({ link: "gone", step: "missed" })), {
    state: "gone",
    status: GONE,
    buttons: ["retry"],
  });
});

it("every state has words, and a button unless the page goes on by itself or the link has ended", () => {
  forAll(({ link, step }, view) => {
    const goesOn = view.state === "offline" || (view.state === "waiting" && step);
    const hasWay = goesOn || view.buttons.length > 0 || link === "spent" || link === "stopped";
    return hasWay && (view.state === "ready") === (wordsOf(view) === "");
  });
});

it("a row has its tick only for a file that has arrived, and says how to try again", () => {
  forAll((facts) => !/✓/.test(rowViewOf(facts).mark) || facts.fate === "whole" || facts.earlier === "whole");
  assert.match(rowViewOf(given({ link: "spent", step: "missed", fate: "whole" })).mark, /✓/);
  assert.match(rowViewOf(given({ link: "gone", step: "missed" })).note, /used or stopped.*Tap the file/);
  assert.deepEqual(rowViewOf(given({ link: "spent" })), { state: "ready" });
});

it("a list whose files have used the link up is done, and not gone", () => {
  const states = [true, false].map((hasAll) => listViewOf(given({ link: "spent" }), hasAll).state);
  assert.deepEqual(states, ["done", "gone"]);
});
