// The tests of delivery, resumable uploads and programs, through `pipedrop relay`.
import { inTurn, rerunThroughRelay } from "../../support/rerun.js";

await rerunThroughRelay(["slow/e2e/delivery", "e2e/tus", "e2e/programs"], {
  runtimes: inTurn,
  leftOut: [
    // It expects Set-Cookie, which a relay drops.
    "--cgi takes what looks like headers",
    // It holds, but takes long, and a smaller echo is among the tests of receive.
    "200 MB come back",
    // Its 260 requests at once may meet the limit of the relay before that of the command.
    "open uploads are bounded in number",
  ],
});
