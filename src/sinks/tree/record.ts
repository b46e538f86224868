/**
 * What a folder remembers of one transfer: `.pipedrop/HASH.transfer/record.jsonl`, beside that transfer's partial
 * files. A line is appended before the step that it describes, so a process that is killed knows afterwards what to
 * look for.
 */
import { createHash } from "node:crypto";
import { appendFileSync, closeSync, lstatSync, mkdirSync, openSync, readFileSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { parseObject } from "../../http/json-lines.ts";
import { after } from "../../lib/timers.ts";
import type { ListedFile } from "../../transfer/tree.ts";
import { createInside, isRealFolder, removeIfEmpty } from "../state-folder.ts";
import { namesIn, prepareFolder } from "../temporary.ts";

/** A top-level folder that the transfer made. */
export interface Top {
  top: string;
  name: string;
  ino: number;
  born: number;
}

/** A file that the transfer stored, or was about to. */
export interface Copy {
  file: string;
  /** Its path in the destination, where that differs from its key. */
  name?: string;
  version?: string;
  /** Its inode, size and time. Absent for an archive, which is stored as its members. */
  mark?: string;
  /** The mark of the earlier copy that it replaces. */
  replaced?: string;
}

type Line = Top | Copy | { links: string[] } | { listed: ListedFile[] };

const FORMAT_VERSION = 1;
const FILE = "record.jsonl";
const FOLDER = /^[0-9a-f]{32}\.transfer$/;
/** Age at which a folder without a readable record is an orphan, and not one that another process is creating. */
const ORPHAN_AFTER = 60 * 60 * 1000;
/** Milliseconds for which the file stays open for more lines. */
const OPEN_FOR = 100;

/** The folders of this process's transfers that only their own link can continue: a page's, and a stream's. */
const linkBound = new Set<string>();

export class TransferRecord {
  /** The transfer's own folder, which only its owner can enter. */
  readonly folder: string;
  readonly tops = new Map<string, Top>();
  readonly copies = new Map<string, Copy>();
  /** The paths of the links that it made, or was about to. */
  readonly links = new Set<string>();
  listed: ListedFile[] = [];
  /** Whether an earlier process began it. */
  readonly isRestored: boolean;
  readonly #expiry: number;
  #fd?: number;

  /** The id is a secret, so only its hash is written down. */
  constructor(stateFolder: string, id: string, expiry: number) {
    this.folder = join(stateFolder, `${hashOf(id)}.transfer`);
    this.#expiry = expiry;
    const [head, ...lines] = isRealFolder(stateFolder) && !removeIfExpired(this.folder) ? linesIn(this.folder) : [];
    this.isRestored = head?.version === FORMAT_VERSION;
    if (this.isRestored) { for (const line of lines) this.#apply(line as Line | undefined); }
  }

  /** Makes the folder and the file if they are missing. */
  create(): void {
    if (isRealFolder(dirname(this.folder)) && namesIn(this.folder).includes(FILE)) return;
    this.#close();
    createInside(dirname(this.folder), () => isRealFolder(this.folder) || mkdirSync(this.folder, { mode: 0o700 }));
    const head = JSON.stringify({ version: FORMAT_VERSION, expiry: this.#expiry });
    appendFileSync(join(this.folder, FILE), head, { mode: 0o600 });
  }

  add(line: Line): void {
    if (this.#fd === undefined) {
      this.#fd = openSync(join(this.folder, FILE), "a", 0o600);
      after(OPEN_FOR, () => this.#close(), { background: true });
    }
    // The line break goes first, so that no line continues one that was cut off.
    appendFileSync(this.#fd, `\n${JSON.stringify(line)}`);
    this.#apply(line);
    if ("listed" in line) linkBound.add(this.folder);
  }

  /** Removes the folder, with the partial files in it. */
  remove(): void {
    this.#close();
    if (isRealFolder(dirname(this.folder))) removeFolder(this.folder);
    for (const map of [this.tops, this.copies, this.links]) map.clear();
    this.listed = [];
  }

  #apply(line: Line | undefined): void {
    if (!line) return;
    if ("file" in line) this.copies.set(line.file, line);
    else if ("top" in line) this.tops.set(line.top, line);
    else if ("links" in line) line.links.forEach((path) => this.links.add(path));
    else if ("listed" in line) this.listed = line.listed;
  }

  #close(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }
}

export function hashOf(text: string): string {
  return createHash("sha256").update(text).digest("hex").slice(0, 32);
}

/** For a run whose link will not come back. */
export function removeLinkBound(stateFolder: string): void {
  for (const folder of linkBound) if (dirname(folder) === stateFolder) removeFolder(folder);
}

/** Removes the transfers that have expired, and from the others the temporary files of processes that have ended. */
export function sweepTransfers(stateFolder: string): void {
  if (!isRealFolder(stateFolder)) return;
  for (const name of namesIn(stateFolder).filter((name) => FOLDER.test(name))) {
    const folder = join(stateFolder, name);
    try {
      if (!removeIfExpired(folder)) prepareFolder(folder);
    } catch {
      // Another process has just removed it, or it is another user's.
    }
  }
}

/** Says whether it is gone. A record of another version is left to the release that knows it. */
function removeIfExpired(folder: string): boolean {
  if (!isRealFolder(folder)) return true;
  const [head] = linesIn(folder, 1);
  if (head && head.version !== FORMAT_VERSION) return false;
  const times = ["", ...namesIn(folder)].map((name) => lstatSync(join(folder, name), { throwIfNoEntry: false }));
  const lastUsed = Math.max(...times.map((stats) => stats?.mtimeMs ?? 0));
  if (Date.now() - lastUsed < Number(head?.expiry ?? ORPHAN_AFTER)) return false;
  removeFolder(folder);
  return true;
}

function linesIn(folder: string, most?: number): (Record<string, unknown> | undefined)[] {
  try {
    return readFileSync(join(folder, FILE), "utf8").split("\n", most).map(parseObject);
  } catch {
    return [];
  }
}

function removeFolder(folder: string): void {
  linkBound.delete(folder);
  try {
    rmSync(folder, { recursive: true, force: true });
  } catch {
    // It is swept once it has expired.
  }
  removeIfEmpty(dirname(folder));
}
