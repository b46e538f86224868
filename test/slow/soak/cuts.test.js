import { everywhere, IS_MATRIX } from "../../support/runtimes.js";
import { playRounds } from "./cutting.js";
import { ROUNDS } from "./rounds.js";
import { OPTIONS, scaled } from "./scale.js";

const TRANSFERS = scaled(1000, 15);

/** Outside the matrix, Node, Deno and Bun share the kinds of round among them. */
function roundsFor({ name }) {
  const share = ["node", "deno", "bun"].findIndex((kind) => name.startsWith(kind));
  return Object.fromEntries(Object.entries(ROUNDS).filter((_, index) => IS_MATRIX || index % 3 === share));
}

everywhere(
  `${TRANSFERS} cut transfers store nothing and spend nothing`,
  (t, runtime) => playRounds(t, runtime, roundsFor(runtime), { total: TRANSFERS, atOnce: 6 }),
  OPTIONS,
);
