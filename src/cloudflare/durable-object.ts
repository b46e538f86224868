/** Shared by the Durable Objects: calls from a Worker, errors sent back to it, and stored records. */
import { messageOf, TransferError } from "../lib/transfer-error.ts";
import { unavailable } from "../objects/retries.ts";
import type { ObjectNamespace, ObjectState } from "./bindings.ts";
import { withRetries } from "./transient.ts";

/** A TransferError as it travels from a Durable Object to a Worker. */
export interface WireError {
  status: number;
  code: string;
  message: string;
  headers: Record<string, string>;
  cause?: string;
}

/** Keeps a TransferError. Any other error becomes a 503, since the Durable Object still has what it stored. */
export function asUnavailable(error: unknown): TransferError {
  return error instanceof TransferError ? error : unavailable(error);
}

/** Anything that a Durable Object threw, as plain data. */
export function toWire(error: unknown): WireError {
  const { status, code, message, headers, cause } = asUnavailable(error);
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

/** Calls a Durable Object once, and throws what it threw. The stub is new, since one that has failed stays broken. */
export async function fetchObject(
  namespace: ObjectNamespace,
  name: string,
  path: string,
  init?: RequestInit,
): Promise<Response> {
  const stub = namespace.getByName(name);
  const response = await stub.fetch(`https://pipedrop.invalid/${path}`, init) as Response;
  if (response.status < 400) return response;
  throw fromWire(await response.json());
}

/** Retries an exchange with a Durable Object that is safe to repeat. It throws only TransferErrors. */
export function repeatable<T>(work: () => Promise<T>): Promise<T> {
  return withRetries(work).catch((error) => Promise.reject(asUnavailable(error)));
}

/** {@link fetchObject}, for a call that is {@link repeatable}. */
export function callObject(...call: Parameters<typeof fetchObject>): Promise<Response> {
  return repeatable(() => fetchObject(...call));
}

/** Reads a stored record. An unknown version throws, since treating it as absent would revive a spent link. */
export function readRecord<T extends { version: 1 }>({ storage }: ObjectState, key: string): T | undefined {
  const record = storage.kv.get(key) as T | undefined;
  if (record === undefined || record.version === 1) return record;
  throw new TransferError(500, "unknown_version", `Cannot read the ${key} record: it has version ${record.version}`);
}
