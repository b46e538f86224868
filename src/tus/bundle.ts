/** The server's checks and replies for bundles, which carry many small files in one tus upload. */
import { archiveLimits, checkSize, type UploadLimits } from "../transfer/limits.ts";
import type { SinkResult } from "../transfer/sink.ts";
import { badTus } from "./metadata.ts";
import { type BundleOutcome, type ResumableRecord, type ResumableStore, storeCapabilities } from "./store.ts";

const MAX_FILES = 1000;
const MAX_SIZE = 16 * 1024 * 1024;

export function takesBundles(store: ResumableStore | undefined): boolean {
  return store !== undefined && storeCapabilities.of(store).commitBundle !== undefined;
}

/** Refuses a new bundle that the store cannot take, or that is larger than its files may be together. */
export function checkBundle(
  { name, size, bundle }: ResumableRecord,
  store: ResumableStore,
  limits: UploadLimits,
): void {
  if (!bundle) return;
  if (!takesBundles(store)) throw badTus("this destination takes no bundles");
  if (size === undefined || bundle.count < 1 || bundle.count > MAX_FILES) {
    throw badTus(`a bundle needs an Upload-Length, and from 1 to ${MAX_FILES} files`);
  }
  const { maxSize } = archiveLimits({ ...limits, maxFiles: bundle.count });
  checkSize(name, size, { maxSize: Math.min(maxSize!, MAX_SIZE) });
}

/** A bundle has a reply only where some file is not stored under the name that the client gave it. */
export function bundleResult({ exceptions }: BundleOutcome): SinkResult {
  if (Object.keys(exceptions).length === 0) return {};
  return { reply: new File([JSON.stringify(exceptions)], "exceptions.json", { type: "application/json" }) };
}
