// A visitor who does anything at all to a relay's problem page, while the relay restarts and the command comes and goes.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { setTimeout } from "node:timers/promises";
import { scratch, seeded } from "../../support/data.js";
import { lacks } from "../../support/needs.js";
import { visitAtRandom } from "../../support/random-visitor.js";
import { startThrough } from "../../support/relay.js";
import { RELAYS, restartWithout } from "../../support/restarting-relay.js";
import { NODE } from "../../support/runtimes.js";
import { visit } from "../browser/fixtures.js";
import { OPTIONS, scaled, SEED } from "./scale.js";

const KINDS = Object.keys(RELAYS);
/** The page that follows a recovery is left alone, so that nobody asks for the program to run. */
function disableContinue() {
  addEventListener("click", (event) => {
    if (event.target.textContent !== "Continue") return;
    event.preventDefault();
    event.stopPropagation();
  }, true);
}

async function oneVisit(t, seed) {
  const random = seeded(seed);
  const relay = await RELAYS[KINDS[seed % KINDS.length]](t);
  const ran = join(scratch(), "ran");
  const command = await startThrough(t, NODE, relay, ["exec", "--", "touch", ran]);
  let reconnect = await restartWithout(t, relay, command);
  let isOver = false;
  async function comeAndGo() {
    const chance = seeded(~seed);
    for (let round = 0; round < 20 && !isOver; round++) {
      await setTimeout(500 + chance(3000));
      if (chance(2)) reconnect();
      else reconnect = await restartWithout(t, relay, command);
    }
  }

  let weather;
  await visitAtRandom(t, random, {
    server: { port: relay.port, child: command.child },
    async open(port, hurry) {
      async function prepare(page) {
        await hurry(page);
        await page.addInitScript(`(${disableContinue})()`);
      }
      const tab = await visit(t, `${command.url}#key`, { port, prepare });
      weather = comeAndGo();
      return tab;
    },
    check({ state, text, controls }, page) {
      assert.ok(!existsSync(ran), "The program ran unasked");
      if (state === null) return;
      assert.equal(new URL(page.url()).hash, "#key");
      assert.deepEqual(controls, [state === "ready" ? "Continue" : "Try again"], text);
      if (state === "gone") assert.doesNotMatch(text, /Trying|in a moment/);
    },
  }).finally(() => (isOver = true, weather));
}

for (let seed = SEED; seed < SEED + scaled(30, 1); seed++) {
  it(`a problem page keeps its key, spends nothing and has a way forward (seed ${seed})`, OPTIONS, (t) => {
    return lacks(t, "chromium") || oneVisit(t, seed);
  });
}
