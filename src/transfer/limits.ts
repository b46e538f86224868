import { TransferError } from "../lib/transfer-error.ts";
import { formatSize } from "../lib/format.ts";

/** Bounds on one transfer's files. */
export interface UploadLimits {
  /** Bytes in each file; more is 413. Default: no limit. */
  maxSize?: number;
  /** Files in one transfer; more is 413. Default: 100,000. */
  maxFiles?: number;
}

export const DEFAULT_MAX_FILES = 100_000;

/** Refuses a file over `maxSize`. */
export function checkSize(name: string, size: number | undefined, { maxSize = Infinity }: UploadLimits): void {
  if (size === undefined || size <= maxSize) return;
  throw new TransferError(413, "too_large", `Cannot save "${name}": it is over the limit of ${formatSize(maxSize)}`);
}

/** Refuses more than `maxFiles` files. */
export function checkCount(count: number, { maxFiles = DEFAULT_MAX_FILES }: UploadLimits): void {
  if (count <= maxFiles) return;
  const limit = `${maxFiles} ${maxFiles === 1 ? "file" : "files"}`;
  throw new TransferError(413, "too_many_files", `Cannot save the upload: it is over the limit of ${limit}`);
}
