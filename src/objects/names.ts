/** Which name a file or a folder gets in a bucket when its own is taken. */
import { BoundedMap } from "../lib/bounded-map.ts";
import { fitName } from "../lib/file-name.ts";
import { randomHex } from "../lib/hex.ts";
import { ActionError, saving, TransferError } from "../lib/transfer-error.ts";
import type { ObjectBucket, ObjectService } from "./service.ts";

/** What is done with a name that is taken. */
export type NameRule = "rename" | "overwrite" | "fail";

const MAX_KEY_BYTES = 1024;
/** Name clashes that are numbered in sequence. Each try costs subrequests, so later ones add a random offset. */
const SEQUENTIAL_CLASHES = 16;
export const MAX_CLASHES = 32;
/** How many hex digits of the token make up that offset. */
const JUMP_DIGITS = 6;

/**
 * Milliseconds for which a folder's name stays given out, since the bucket shows it only from its first object on. Under
 * `fail` that is short, or a transfer that stored nothing would lock the next one out.
 */
const CLAIM_FOR = { rename: 24 * 60 * 60_000, fail: 60_000 };
const MAX_CLAIMS = 10_000;
/** For each bucket: until when each folder's key is given out. A Worker makes a new sink for each request. */
const claimsByBucket = new WeakMap<ObjectBucket, Map<string, number>>();

/** `update` differs from `overwrite` only in what is sent, so it is no rule of its own, and is never stored. */
export function ruleOf(ifExists: NameRule | "update" = "rename"): NameRule {
  return ifExists === "update" ? "overwrite" : ifExists;
}

/** The key to try after so many clashes, such as `folder/a (1).txt`. `token` is random hex. */
export function candidateKey(prefix: string, name: string, clashes = 0, token = ""): string {
  const jump = clashes > SEQUENTIAL_CLASHES ? parseInt(token.slice(0, JUMP_DIGITS), 16) : 0;
  const folder = name.slice(0, name.lastIndexOf("/") + 1);
  const key = prefix + (clashes === 0 ? name : folder + fitName(name.slice(folder.length), ` (${clashes + jump})`));
  if (fitsKey(key)) return key;
  throw new TransferError(400, "bad_name", `Cannot save the upload: its key is over ${MAX_KEY_BYTES} bytes`);
}

export function fitsKey(key: string): boolean {
  return new TextEncoder().encode(key).length <= MAX_KEY_BYTES;
}

/**
 * A name none of whose folders is a file, which a service that keeps real folders would hide. Under `rename` such a
 * folder is numbered, and otherwise the name is refused.
 */
export async function avoidFiles(
  service: ObjectService,
  prefix: string,
  name: string,
  rule: NameRule,
): Promise<string> {
  const { hasFileAt, withRetries } = service;
  if (!hasFileAt) return name;
  let above = prefix;
  // SeaweedFS takes a backslash for a slash.
  for (const [, folder, separator] of name.matchAll(/([^\\/]+)([\\/]+)/gy)) {
    let key = candidateKey(above, folder!);
    for (let clashes = 1; await withRetries(() => hasFileAt(key)); clashes++) {
      if (rule !== "rename" || clashes === MAX_CLASHES) {
        throw new ActionError(409, "exists", saving(name), "a file has the name of one of its folders");
      }
      key = candidateKey(above, folder!, clashes, "0");
    }
    above = key + separator;
  }
  return above.slice(prefix.length) + name.replace(/^([^\\/]+[\\/]+)*/, "");
}

/** Whether a key is that of a folder, where a file cannot share it. */
export async function isFolder({ hasFileAt, hasKeysBelow, withRetries }: ObjectService, key: string): Promise<boolean> {
  return hasFileAt !== undefined && await withRetries(() => hasKeysBelow(`${key}/`)) === true;
}

/** The name for one transfer's top-level folder. In a bucket that cannot be listed, folders merge. */
export async function nameFolder(
  service: ObjectService,
  prefix: string,
  name: string,
  rule: NameRule,
): Promise<string> {
  if (rule === "overwrite") return name;
  const { bucket, withRetries, hasKeysBelow } = service;
  const claims = claimsByBucket.get(bucket) ?? new BoundedMap<string, number>(MAX_CLAIMS);
  claimsByBucket.set(bucket, claims);
  const token = randomHex(JUMP_DIGITS / 2);
  for (let clashes = 0; clashes < (rule === "rename" ? MAX_CLASHES : 1); clashes++) {
    const key = candidateKey(prefix, name, clashes, token);
    const hasKeys = await withRetries(() => hasKeysBelow(`${key}/`));
    if (hasKeys === undefined) return name;
    if (hasKeys || await withRetries(() => bucket.head(key)) || (claims.get(key) ?? 0) > Date.now()) continue;
    claims.set(key, Date.now() + CLAIM_FOR[rule]);
    return key.slice(prefix.length);
  }
  throw new ActionError(409, "exists", saving(name), "the name is taken");
}
