import assert from "node:assert/strict";
import { curl } from "../support/clients.js";
import { scratchFile } from "../support/data.js";
import { startWorker } from "./workerd.js";

export const PASSWORD = "correct horse";
export const AS_OWNER = ["-u", `:${PASSWORD}`];
export const OWNER_HEADERS = { authorization: `Basic ${btoa(`:${PASSWORD}`)}` };

/**
 * Starts the example Worker. Besides what `startWorker` gives: `drop(name, bytes)` uploads with curl and gives the link,
 * and `at(link, isolate)` is a link at the address that an isolate has now.
 */
export async function startDropService(t, vars, options) {
  const worker = await startWorker(t, "examples/worker/worker.js", {
    classes: { LINKS: "Link", UPLOADS: "Upload" },
    bindings: { PASSWORD, LINK_SECONDS: 86400, RENEW_SECONDS: 600, ...vars },
    ...options,
  });
  return Object.assign(worker, {
    at: (link, isolate = 0) => new URL(new URL(link).pathname, worker.urls[isolate]).href,
    async drop(name, bytes) {
      const reply = await curl([...AS_OWNER, "-T", scratchFile(name, bytes), worker.url]);
      assert.equal(reply.status, 200, reply.text);
      return reply.text.trim();
    },
  });
}
