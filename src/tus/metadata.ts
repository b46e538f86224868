import { decodeByteString } from "../http/header-value.ts";
import { TransferError } from "../lib/transfer-error.ts";
import type { Upload } from "../transfer/sink.ts";
import type { ResumableRecord } from "./store.ts";

const MAX_LENGTH = 8192;
/** The year 10,000, which neither HTTP nor most file systems can express. */
const END_OF_TIME = Date.UTC(10_000, 0);

/** The error for a tus request that breaks the protocol. */
export function badTus(reason: string): TransferError {
  return new TransferError(400, "bad_request", `Cannot read the request: ${reason}`);
}

/** Decodes an Upload-Metadata header. */
export function parseMetadata(header: string): Map<string, string> {
  if (header.length > MAX_LENGTH) throw badTus(`Upload-Metadata is over ${MAX_LENGTH} bytes`);
  const metadata = new Map<string, string>();
  if (header.trim() === "") return metadata;
  for (const pair of header.split(",")) {
    const [, key, value = ""] = pair.trim().match(/^([\x21-\x7e]+)(?: ([A-Za-z0-9+/]+={0,2}))?$/) ?? [];
    if (key === undefined || metadata.has(key)) throw badTus("Upload-Metadata is malformed");
    try {
      metadata.set(key, decodeByteString(atob(value)));
    } catch {
      throw badTus("a value in Upload-Metadata is not base64");
    }
  }
  return metadata;
}

/** A whole number from a header or from metadata; nothing where it is absent. */
export function parseCount(text: string | null | undefined, name: string): number | undefined {
  if (text === null || text === undefined) return undefined;
  if (!/^\d{1,15}$/.test(text)) throw badTus(`${name} is not a whole number`);
  return Number(text);
}

/** The path that metadata gives. Clients send `relativePath` with the file's name or without it, or as "null". */
export function pathFrom(metadata: Map<string, string>): string | undefined {
  const name = metadata.get("filename") || metadata.get("name");
  const path = metadata.get("relativePath")?.replace(/^\/+/, "");
  if (!path || path === "null") return name;
  const endsInName = path === name || path.endsWith(`/${name}`);
  return name && !endsInName ? `${path}/${name}` : path;
}

/** The record fields for the batch that the metadata names, if any. */
export function batchFrom(metadata: Map<string, string>): Pick<ResumableRecord, "batch" | "batchCount"> | undefined {
  const name = metadata.get("batch");
  const batchCount = name ? parseCount(metadata.get("batchCount"), "batchCount") : undefined;
  if (batchCount === 0) throw badTus("batchCount is 0");
  return batchCount === undefined ? undefined : { batch: `${batchCount}:${name}`, batchCount };
}

/** A client's `lastModified` as a Date. Nothing for an invalid value, or for 0, which means unknown. */
export function timeFrom(lastModified: unknown): Date | undefined {
  const time = Number(lastModified);
  return time > 0 && time < END_OF_TIME ? new Date(time) : undefined;
}

/** The `Upload` that describes a record's file to a sink or a store. */
export function uploadOf({ name, type, size, metadata = "" }: ResumableRecord, request: Request): Upload {
  const modified = timeFrom(parseMetadata(metadata).get("lastModified"));
  return { name, type, size, request, ...modified && { modified } };
}
