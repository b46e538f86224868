// What `npm start` runs. npm passes a signal on to its child, which the script's `exec` makes this process. A terminal
// sends Ctrl-C here as well, and the command would take that echo for a second Ctrl-C, which aborts running transfers.
import process from "node:process";

const FORWARDED_BY_NPM = ["SIGINT", "SIGTERM"];
const ECHO_WITHIN_MS = 300;

const emit = process.emit;
let lastSignalAt = -Infinity;

process.emit = function (event, ...args) {
  if (FORWARDED_BY_NPM.includes(event)) {
    if (performance.now() - lastSignalAt < ECHO_WITHIN_MS) return true;
    lastSignalAt = performance.now();
  }
  return emit.call(this, event, ...args);
};

await import("../dist/pipedrop.cjs");
