// The tests of `send` and `receive`, through the relay on Workers.
import { wrapCurl } from "../../support/clients.js";
import { rerunThroughRelay } from "../../support/rerun.js";
import { startWorkerRelay, untilHeard } from "./relay-worker.js";

let started;

wrapCurl(untilHeard);

await rerunThroughRelay(["e2e/send", "e2e/receive"], {
  relay: (t) => started ??= startWorkerRelay(t),
  // A Worker cannot confirm delivery, so every download would be followed by a grace.
  flags: (command) => command === "send" ? ["--grace", "0"] : [],
  isCostly: true,
  leftOut: [
    // It concerns a proxy before a listener.
    "there is no grace behind a proxy",
    // A Worker does not learn that a reply which fits in the socket's buffers was left unread.
    "a file that fits in the socket's buffers",
    // For that reason the client that is to hold the link while the others gather spends it.
    "of 200 racing clients",
    // workerd itself refuses a request without Host.
    "HTTP/1.0 without Host",
    // workerd parses requests by its own rules, and closes a connection whose refused body is still coming.
    "a malformed request, and a client that reads only after sending",
    // Its client is still writing at that close, and may never read the reply.
    "a full disk is a 507 at once",
  ],
});
