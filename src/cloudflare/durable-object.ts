/** What both Durable Objects need: a Worker's calls, the errors that travel back, and stored records. */
import { messageOf, TransferError } from "../lib/transfer-error.ts";
import type { ObjectNamespace, ObjectState } from "./bindings.ts";

/** A TransferError as it travels from a Durable Object to a Worker. */
export interface WireError {
  status: number;
  code: string;
  message: string;
  headers: Record<string, string>;
  cause?: string;
}

/** The error for a Durable Object or bucket that failed in a way that may pass. */
export function unavailable(cause?: unknown): TransferError {
  return new TransferError(503, "unavailable", "Cannot reach the storage: try again shortly", {
    cause,
    headers: { "retry-after": "1" },
  });
}

/** Anything that a Durable Object threw, as plain data. */
export function toWire(error: unknown): WireError {
  const { status, code, message, headers, cause } = error instanceof TransferError ? error : unavailable(error);
  return { status, code, message, headers, cause: cause === undefined ? undefined : messageOf(cause) };
}

/** The reverse of {@link toWire}. */
export function fromWire({ status, code, message, ...options }: WireError): TransferError {
  return new TransferError(status, code, message, options);
}

/** A Durable Object's reply to a call that failed. */
export function errorResponse(error: unknown): Response {
  return Response.json(toWire(error), { status: 500 });
}

/** Calls a Durable Object, and throws what it threw. The stub is new each time, since one that has failed stays broken. */
export async function callObject(
  namespace: ObjectNamespace,
  name: string,
  path: string,
  init?: RequestInit,
): Promise<Response> {
  try {
    const stub = namespace.getByName(name);
    const response = await stub.fetch(`https://pipedrop.invalid/${path}`, init) as Response;
    if (response.status < 400) return response;
    throw fromWire(await response.json());
  } catch (cause) {
    throw cause instanceof TransferError ? cause : unavailable(cause);
  }
}

/** Reads a Durable Object's record. One of another version is refused: taken for absent, it would revive a spent link. */
export function readRecord<T extends { version: 1 }>({ storage }: ObjectState, key: string): T | undefined {
  const record = storage.kv.get(key) as T | undefined;
  if (record === undefined || record.version === 1) return record;
  throw new TransferError(500, "unknown_version", `Cannot read the ${key} record: it has version ${record.version}`);
}
