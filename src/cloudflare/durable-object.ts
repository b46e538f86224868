import { messageOf, TransferError } from "../lib/transfer-error.ts";
import type { ObjectNamespace } from "./bindings.ts";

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
export function refusal(error: unknown): Response {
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
    const response = await namespace.getByName(name).fetch(`https://pipedrop.invalid/${path}`, init) as Response;
    if (response.status < 400) return response;
    throw fromWire(await response.json());
  } catch (cause) {
    throw cause instanceof TransferError ? cause : unavailable(cause);
  }
}
