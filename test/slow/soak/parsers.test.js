import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { launch } from "../../support/processes.js";
import { anywhere } from "../../support/runtimes.js";
import { OPTIONS, scaled, SEED } from "./scale.js";

const INPUTS = scaled(100_000, 3000);
const SCRIPT = fileURLToPath(new URL("fuzz.js", import.meta.url));
/** Few changes to these leave their checksums right. */
const CHECKSUMMED = ["gzip", "deflate"];

anywhere(`${INPUTS} mutated inputs to each parser give a result or a clean refusal`, async (t, runtime) => {
  const fuzz = launch(t, [...runtime.argv, SCRIPT, runtime.module("src/%.ts"), String(SEED), String(INPUTS)]);
  assert.equal(await fuzz.exited, 0, fuzz.stderr.text);
  const outcomes = Object.entries(JSON.parse(fuzz.stdout.text));
  assert.equal(outcomes.length, 20);
  for (const [name, { results, refusals }] of outcomes) {
    assert.equal(results + refusals, INPUTS);
    // Inputs that were all refused at their first byte would show nothing.
    const least = CHECKSUMMED.includes(name) ? INPUTS / 200 : INPUTS / 20;
    assert.ok(results > least, `${name}: only ${results} results`);
  }
  t.diagnostic(outcomes.map(([name, { refusals }]) => `${name}: ${refusals} refused`).join(", "));
}, OPTIONS);
