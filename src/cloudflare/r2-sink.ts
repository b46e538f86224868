import { type ObjectOptions, objectSink, type ObjectSinkOptions } from "../objects/sink.ts";
import type { Sink } from "../transfer/sink.ts";
import type { Bucket } from "./bindings.ts";
import { r2Service } from "./r2-service.ts";

/** How uploads become objects. Give `r2Sink` and `r2Store` the same. */
export interface R2Options extends ObjectOptions {}

/** Options of {@link r2Sink}. */
export interface R2SinkOptions extends ObjectSinkOptions {}

/** A sink that stores each upload, of known length or not, as an object. It holds at most two parts in memory. */
export function r2Sink(bucket: Bucket, options: R2SinkOptions = {}): Sink {
  return objectSink(r2Service(bucket), options);
}
