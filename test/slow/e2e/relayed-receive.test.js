// The tests of `receive`, through `pipedrop relay` on the same runtime.
import { rerunThroughRelay } from "../../support/rerun.js";

await rerunThroughRelay(["e2e/receive"]);
