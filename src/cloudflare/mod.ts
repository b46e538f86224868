/**
 * The edge side: a sink, a source and a resumable store on R2, and a gate and a relay on Durable Objects.
 *
 * @module
 */
export type { RequestContext, StoredFile } from "../objects/sink.ts";
export type { Bucket, HibernatingSocket, HibernatingState, ObjectNamespace, ObjectState } from "./bindings.ts";
export { durableGate, type DurableGateOptions } from "./durable-gate.ts";
export { GateObject } from "./gate-object.ts";
export { type R2Options, r2Sink, type R2SinkOptions } from "./r2-sink.ts";
export { r2Source } from "./r2-source.ts";
export { r2Store } from "./r2-store.ts";
export { relay, type RelayOptions } from "./relay.ts";
export { RelayObject } from "./relay-object.ts";
export { UploadObject } from "./upload-object.ts";
