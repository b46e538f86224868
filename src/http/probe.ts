/**
 * A client whose request is silent asks the server about it, on another connection: OPTIONS or HEAD to the same URL,
 * with `Pipedrop-Probe: ID BYTES`. ID is the request's `Pipedrop-Request`, and BYTES how much of its reply has come.
 */
export const REQUEST_HEADER = "pipedrop-request";
/** In the reply to a probe it has the answer. In any other reply it shows that the server takes probes. */
export const PROBE_HEADER = "pipedrop-probe";

/**
 * - `held`: the server has the request, and is itself the reason for the wait: a queue, a program, an idle stream.
 * - `lost`: it does not have the request, waits for its bytes, or has sent bytes that have not arrived.
 * - `unsure`: the request may be with another process.
 */
export type ProbeAnswer = "held" | "lost" | "unsure";
