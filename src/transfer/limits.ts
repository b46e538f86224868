import { formatLimit } from "../lib/format.ts";
import { ActionError, saving, TransferError } from "../lib/transfer-error.ts";

/** Bounds on one transfer's files. */
export interface UploadLimits {
  /** Bytes in each file; more is 413. Default: no limit. */
  maxSize?: number;
  /** Files in one transfer; more is 413. Default: 100,000. */
  maxFiles?: number;
  /** Bytes in all the files of one transfer; more is 413. Default: no limit. */
  maxTotal?: number;
}

export const DEFAULT_MAX_FILES = 100_000;

export function checkSize(name: string, size: number | undefined, { maxSize = Infinity }: UploadLimits): void {
  if (size === undefined || size <= maxSize) return;
  throw new ActionError(413, "too_large", saving(name), `it is over the limit of ${formatLimit(maxSize)}`);
}

export function checkCount(count: number, { maxFiles = DEFAULT_MAX_FILES }: UploadLimits): void {
  if (count <= maxFiles) return;
  const limit = `${maxFiles} ${maxFiles === 1 ? "file" : "files"}`;
  throw new TransferError(413, "too_many_files", `Cannot save the upload: it is over the limit of ${limit}`);
}

export function checkTotal(size: number, { maxTotal = Infinity }: UploadLimits): void {
  if (size <= maxTotal) return;
  const reason = `its ${formatLimit(size, Math.ceil)} are over the limit of ${formatLimit(maxTotal)} in all`;
  throw new ActionError(413, "too_large", "Cannot save the upload", reason);
}

/** What one transfer has used of its limits. */
export class Quota {
  readonly #limits: UploadLimits;
  #files = 0;
  #bytes = 0;

  constructor(limits: UploadLimits = {}) {
    this.#limits = limits;
  }

  /** Counts more files, or refuses them. */
  countFile(count = 1): void {
    checkCount(this.#files + count, this.#limits);
    this.#files += count;
  }

  /** Refuses a file that cannot grow to a size. `counted` of its bytes have been counted already. */
  checkRoom(name: string, size: number, counted = 0): void {
    checkSize(name, size, this.#limits);
    const { maxTotal = Infinity } = this.#limits;
    if (this.#bytes - counted + size <= maxTotal) return;
    const reason = `the upload is over the limit of ${formatLimit(maxTotal)} in all`;
    throw new ActionError(413, "too_large", saving(name), reason);
  }

  /** Counts bytes, or with a negative number gives them back. */
  countBytes(bytes: number): void {
    this.#bytes += bytes;
  }
}

/** A tar member's header and padding, with room for an extended header. */
const MEMBER_OVERHEAD = 2048;
/** The end of an archive, padded to tar's usual record. */
const ARCHIVE_OVERHEAD = 10_240;

/** Limits for uploads that may be archives: the largest size of an archive whose members are within `limits`. */
export function archiveLimits(limits: UploadLimits): UploadLimits {
  const { maxSize = Infinity, maxFiles = DEFAULT_MAX_FILES, maxTotal = Infinity } = limits;
  const content = Math.min(maxSize * maxFiles, maxTotal);
  const largest = content + maxFiles * MEMBER_OVERHEAD + ARCHIVE_OVERHEAD;
  return { maxFiles, maxSize: largest, maxTotal: largest };
}
