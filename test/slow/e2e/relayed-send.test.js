// The tests of `send`, through `pipedrop relay` on the same runtime.
import { rerunThroughRelay } from "../../support/rerun.js";

await rerunThroughRelay(["e2e/send"], {
  leftOut: [
    // A proxy before a listener. One before a relay hides delivery, which is the very reason for a grace.
    "there is no grace behind a proxy",
  ],
});
