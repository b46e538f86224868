import { objectSource } from "../objects/source.ts";
import type { Source } from "../transfer/source.ts";
import type { Bucket } from "./bindings.ts";
import { r2Service } from "./r2-service.ts";

/**
 * An object as a source, with its size, type and ETag, named after the last segment of its key.
 *
 * @throws {TransferError} 404 where there is no such object, or only a reservation for one.
 */
export function r2Source(bucket: Bucket, key: string): Promise<Source> {
  return objectSource(r2Service(bucket), key);
}
