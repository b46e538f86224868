import { TransferError } from "../lib/transfer-error.ts";
import type { ObjectState } from "./bindings.ts";

/** Reads a Durable Object's record. One of another version is refused: taken for absent, it would revive a spent link. */
export function readRecord<T extends { version: 1 }>({ storage }: ObjectState, key: string): T | undefined {
  const record = storage.kv.get(key) as T | undefined;
  if (record === undefined || record.version === 1) return record;
  throw new TransferError(500, "unknown_version", `Cannot read the ${key} record: it has version ${record.version}`);
}
