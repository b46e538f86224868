import type { Stats } from "node:fs";
import { lutimes, mkdir } from "node:fs/promises";
import { join } from "node:path";
import { BoundedMap } from "../lib/bounded-map.ts";
import { fitName } from "../lib/file-name.ts";
import { KeyedLock } from "../lib/keyed-lock.ts";
import { ActionError, saving, type TransferError } from "../lib/transfer-error.ts";
import { rename, unlink } from "../system/io/descriptors.ts";
import { isNewFolder, markNewFolder, syncFolder } from "../system/io/folder-sync.ts";
import { codeOf, explainSystemError } from "../system/io/system-error.ts";
import { checkConditions, type Conditions, needsFreeName } from "../transfer/conditions.ts";
import { withAccess } from "./access.ts";
import { statOf, validatorsOf } from "./existing.ts";
import { type IfExists, replaces } from "./if-exists.ts";
import { moveAcross, moveUnlessTaken } from "./move.ts";

export interface Placement {
  root: string;
  /** The path below `root`. */
  segments: string[];
  ifExists: IfExists;
  conditions?: Conditions;
  /** Set where the file that it replaces is its own earlier version, whose permissions need not be kept. */
  replacesOwn?: boolean;
  /** Called before each attempt at a name, with the file that it would replace. Throws to refuse. */
  onMove?(from: string, to: string, old?: Stats): void;
}

/** A whole, synced file under a temporary name. */
export interface FinishedFile {
  path: string;
  /** Whether only its owner has access, as is required of a file that may replace another. */
  isPrivate: boolean;
  /** The permission bits that it had at the sender. */
  mode?: number;
}

/** A name that a file has been given, and that is not yet durable. */
export interface Naming<Result> {
  /** Makes it durable. Where that fails, it is taken back. */
  keep(): Promise<Result>;
  /** Removes the file, unless it may have replaced another and so is the only one left. Says whether it is gone. */
  takeBack(): Promise<boolean>;
}

/** The top-level folders that this process made for uploads, by the path that was asked for. */
const ownFolders = new BoundedMap<string, Promise<string>>(10_000);
/** The number that each contested path got last, so that the thousandth clash does not try all before it. */
const lastNumbers = new BoundedMap<string, number>(1000);
const CLASHES = ["EEXIST", "EISDIR", "ENOTEMPTY"];
/** Held from checking a file's conditions until it is replaced, so that no other upload comes between. */
const replacing = new KeyedLock();

export function taken(segments: string[]): TransferError {
  return new ActionError(409, "exists", saving(segments.join("/")), "the name is taken");
}

/** Refuses early what {@link giveName} would refuse once the bytes have all come. */
export async function checkTarget(target: Placement): Promise<void> {
  const { root, segments, ifExists } = target;
  await meetConditions(target);
  if (ifExists !== "fail") return;
  const top = join(root, segments[0]!);
  if (!await statOf(top)) return;
  // Checked only after the stat, during which the previous file of the upload may have made the folder.
  const merges = segments.length > 1 && ownFolders.has(top);
  if (!merges || await statOf(join(root, ...segments))) throw taken(segments);
}

/** Checks a request's conditions against the file that an earlier upload of this name made, or else the named file. */
export async function meetConditions({ root, segments, conditions }: Placement): Promise<void> {
  if (!conditions) return;
  const [top, ...below] = segments;
  const made = below.length > 0 ? await ownFolders.get(join(root, top!))?.catch(() => undefined) : undefined;
  const uploaded = made === undefined ? undefined : await validatorsOf(root, [made, ...below]);
  checkConditions(conditions, segments.join("/"), uploaded ?? await validatorsOf(root, segments));
}

/** Gives a file its name in one atomic step, following no symbolic link. `keep` returns the final path's segments. */
export async function giveName(file: FinishedFile, target: Placement): Promise<Naming<string[]>> {
  const { root, segments, ifExists, conditions } = target;
  try {
    await meetConditions(target);
    const placed = await makeFolders(root, segments.slice(0, -1), ifExists);
    const folder = join(root, ...placed);
    placed.push(await placeFile(file, folder, target));
    return namingOf(folder, placed, ifExists);
  } catch (error) {
    if (!CLASHES.includes(codeOf(error))) throw error;
    if (needsFreeName(conditions)) checkConditions(conditions, segments.join("/"), {});
    throw taken(segments);
  }
}

function namingOf(folder: string, placed: string[], ifExists: IfExists): Naming<string[]> {
  let removed: Promise<boolean> | undefined;

  /** Only once, since the name may be another upload's afterwards. */
  function takeBack(): Promise<boolean> {
    if (replaces(ifExists)) return Promise.resolve(false);
    removed ??= unlink(join(folder, placed.at(-1)!)).then(() => true, () => false);
    return removed;
  }

  async function keep(): Promise<string[]> {
    try {
      await syncFolder(folder);
      return placed;
    } catch (cause) {
      const action = saving(placed.join("/"));
      const { status, code, reason } = explainSystemError(cause);
      // The file is removed, so that the client's next attempt finds the name free.
      const remains = await takeBack() ? "" : "; the new file is in place, but may not outlast a power cut";
      throw new ActionError(status, code, action, reason + remains, { cause });
    }
  }

  return { keep, takeBack };
}

/** Names a folder and makes that durable. It may have been made already for the files in it. */
export async function placeFolder(
  root: string,
  segments: string[],
  ifExists: IfExists,
  modified?: Date,
): Promise<string[]> {
  try {
    const placed = await makeFolders(root, segments, ifExists);
    const folder = join(root, ...placed);
    // Only its owner may set the time of a folder that was there before.
    if (modified) await lutimes(folder, new Date(), modified).catch(() => {});
    if (isNewFolder(folder)) await syncFolder(folder);
    return placed;
  } catch (error) {
    throw CLASHES.includes(codeOf(error)) ? taken(segments) : error;
  }
}

async function makeFolders(root: string, segments: string[], ifExists: IfExists): Promise<string[]> {
  const placed: string[] = [];
  for (const name of segments) {
    const merges = placed.length > 0 || replaces(ifExists);
    if (merges) placed.push(await makeFolder(join(root, ...placed), name, ifExists, true));
    else placed.push(await ownFolder(root, name, ifExists));
  }
  return placed;
}

/** An uploaded folder merges only into one that this run made. */
function ownFolder(root: string, name: string, ifExists: IfExists): Promise<string> {
  const key = join(root, name);
  const make = () => makeFolder(root, name, ifExists, false);
  const stillThere = async (made: string) => (await statOf(join(root, made)))?.isDirectory() ? made : await make();
  const folder = ownFolders.get(key)?.then(stillThere, make) ?? make();
  ownFolders.set(key, folder);
  folder.catch(() => {
    if (ownFolders.get(key) === folder) ownFolders.delete(key);
  });
  return folder;
}

async function makeFolder(parent: string, name: string, ifExists: IfExists, merge: boolean): Promise<string> {
  for (let number = 0;; number++) {
    const candidate = number === 0 ? name : fitName(name, ` (${number})`);
    const path = join(parent, candidate);
    try {
      await mkdir(path);
      markNewFolder(path);
      return candidate;
    } catch (error) {
      if (codeOf(error) !== "EEXIST") throw error;
      if (merge && (await statOf(path))?.isDirectory()) return candidate;
      if (ifExists !== "rename") throw error;
    }
  }
}

async function placeFile(file: FinishedFile, folder: string, target: Placement): Promise<string> {
  const { root, segments, ifExists, conditions } = target;
  const name = segments.at(-1)!;
  const wanted = join(folder, name);
  const mayNumber = ifExists === "rename" && !needsFreeName(conditions);

  function move(from: string, to: string): Promise<void> {
    if (replaces(ifExists)) return replace(from, to, file.mode, target);
    target.onMove?.(from, to);
    if (!file.isPrivate) return moveUnlessTaken(from, to);
    return withAccess(from, { mode: file.mode, folder: root }, () => moveUnlessTaken(from, to));
  }

  for (let number = 0;; number = Math.max(number, lastNumbers.get(wanted) ?? 0) + 1) {
    const candidate = number === 0 ? name : fitName(name, ` (${number})`);
    if (number > 0) lastNumbers.set(wanted, number);
    try {
      await moveAcross(file.path, join(folder, candidate), move);
      if (number === 0) lastNumbers.delete(wanted);
      return candidate;
    } catch (error) {
      if (codeOf(error) !== "EEXIST" || !mayNumber) throw error;
    }
  }
}

function replace(from: string, to: string, mode: number | undefined, target: Placement): Promise<void> {
  // Some file systems take these spellings for one name.
  const key = to.normalize().toLowerCase();
  // The lock covers only this process. A hard link makes sure of a free name against other processes too.
  const move = needsFreeName(target.conditions) ? moveUnlessTaken : rename;
  return replacing.hold(key, async () => {
    await meetConditions(target);
    const old = await statOf(to);
    target.onMove?.(from, to, old);
    await withAccess(
      from,
      { old: target.replacesOwn ? undefined : old, mode, folder: target.root },
      () => move(from, to),
    );
  });
}
