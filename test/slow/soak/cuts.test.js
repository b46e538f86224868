import { everywhere } from "../../support/runtimes.js";
import { playRounds } from "./cutting.js";
import { ROUNDS } from "./rounds.js";
import { OPTIONS, scaled } from "./scale.js";

const TRANSFERS = scaled(1000, 42);

everywhere(
  `${TRANSFERS} cut transfers store nothing and spend nothing`,
  (t, runtime) => playRounds(t, runtime, ROUNDS, { total: TRANSFERS, atOnce: 6 }),
  OPTIONS,
);
