/** By the word in `Pipedrop-Relay`, the status of a reply that a relay makes itself. */
const STATUSES = { away: 503, unknown: 404, busy: 429, failed: 502, spent: 410 };

/** The ways in which a request meets a relay that cannot pass it on. `gateway` is a proxy in front of one that is down. */
export const ABSENCES = ["down", "gateway", "unknown", "away", "busy", "failed"];

/** Answers a request of `node:http` with one of those, or with `spent`. Gives true. */
export function answerAsRelay(request, response, word) {
  request.resume().on("end", () => {
    if (word === "down") return response.destroy();
    if (word === "gateway") return response.writeHead(502, { "content-type": "text/html" }).end("<html>");
    const headers = { "content-type": "text/plain", "pipedrop-relay": word, "retry-after": "0" };
    response.writeHead(STATUSES[word], headers).end(`The relay says: ${word}\n`);
  });
  return true;
}
