// The tests of delivery, resumable uploads and programs, through `pipedrop relay`.
import { rerunThroughRelay } from "../../support/rerun.js";

await rerunThroughRelay(["slow/e2e/delivery", "e2e/tus", "e2e/programs"], {
  isCostly: true,
  leftOut: [
    // It expects Set-Cookie, which a relay drops.
    "--cgi takes what looks like headers",
    // Its 260 requests at once may meet the limit of the relay before that of the command.
    "open uploads are bounded in number",
  ],
});
