/** Whether a handler takes manifests. The code for them is loaded with the first. */
import type { ManifestSupport } from "../http/receipt.ts";
import { DEFAULT_EXPIRY, treesOf } from "../transfer/sink-tree.ts";
import type { Sink } from "../transfer/sink.ts";
import { takesBundles } from "./bundle.ts";
import type { FinishedUploads } from "./finished.ts";
import type { ContentUploads } from "./intake/content-uploads.ts";
import type { IntakeEncryption } from "./intake/encryption.ts";
import type { Leftovers } from "./leftovers.ts";
import { storeCapabilities } from "./store.ts";
import type { ResumableOptions } from "./uploads.ts";

export type ManifestOptions = ResumableOptions & { encryption?(): Promise<IntakeEncryption> };

/**
 * A transfer lives in the memory of one process. With a store that we do not know, each request may reach another, as
 * on Workers. That cannot be so on an encrypted link, whose uploads need one process in any case.
 */
export function manifestSupport({ resumable, encryption }: ManifestOptions): ManifestSupport | undefined {
  if (takesBundles(resumable)) return "bundles";
  const { trees, holdsOpen } = resumable ? storeCapabilities.of(resumable) : { holdsOpen: true, trees: undefined };
  return trees || holdsOpen || encryption ? "files" : undefined;
}

/** Gives the function that loads a handler's uploads for manifests, or nothing if it takes none. */
export function manifestUploads(
  sink: Sink,
  options: ManifestOptions,
  finished: FinishedUploads,
  leftovers: Leftovers,
): (() => Promise<ContentUploads>) | undefined {
  const support = manifestSupport(options);
  const { resumable, maxSize, maxFiles, maxTotal, expiry = DEFAULT_EXPIRY, unpack } = options;
  let loaded: Promise<ContentUploads> | undefined;

  async function load(): Promise<ContentUploads> {
    const [{ ContentUploads }, trees, encryption] = await Promise.all([
      import("./intake/content-uploads.ts"),
      (resumable && storeCapabilities.of(resumable).trees?.()) ?? treesOf(sink),
      options.encryption?.(),
    ]);
    const settings = { maxSize, maxFiles, maxTotal, expiry, unpack, takesBundles: support === "bundles" };
    return new ContentUploads({ ...settings, trees, encryption, finished, leftovers });
  }
  return support && (() => loaded ??= load());
}
