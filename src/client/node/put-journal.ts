/** Keeps the journal of `put` in the user's state folder: a line of JSON for its version, and one for each entry. */
import { createHash } from "node:crypto";
import {
  appendFileSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  unlinkSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { dirname, isAbsolute, join } from "node:path";
import { pause } from "../../lib/timers.ts";
import { codeOf } from "../../system/io/system-error.ts";
import { mayUseFolder, optionalVariable } from "../../system/runtime/deno.ts";
import { onWindows } from "../../system/runtime/windows.ts";
import type { JournalEntry, JournalStore } from "../put/journal.ts";

const FORMAT_VERSION = 1;
const HEAD = JSON.stringify({ version: FORMAT_VERSION });
const NAME_DIGITS = 32;
const NAME = /^put-[0-9a-f]{32}\.jsonl$/;
/** As long as a pipedrop keeps an unfinished upload. */
const EXPIRY = 24 * 60 * 60 * 1000;
/** A running `put` touches its journal at this interval. One untouched for `ABANDONED_AFTER` has no owner. */
const TOUCH_EVERY = 250;
const ABANDONED_AFTER = 2000;
const MAX_OTHERS = 8;

const NO_JOURNAL: JournalStore = {
  entries: [],
  append() {},
  setTransfer() {},
  otherTransfers: () => Promise.resolve([]),
  remove() {},
  close() {},
};

/**
 * Opens the journal shared by runs with this identity. Returns a no-op store if the journal cannot be written, has
 * another version, or belongs to a run that is still going. `paths` is the part of the identity that is not the link.
 */
export async function openJournal(identity: string[], paths: string[]): Promise<JournalStore> {
  const folder = stateFolder();
  if (!folder || !mayUseFolder(folder)) return NO_JOURNAL;
  const path = join(folder, `put-${digestOf(identity)}.jsonl`);
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    sweep(folder);
    if (create(path)) return journalAt(path, [], digestOf(paths));
    const entries = await isAbandoned(path) ? entriesIn(path) : undefined;
    // Its run may have been killed before it had written the version.
    if (entries?.length === 0) writeFileSync(path, HEAD);
    return entries ? journalAt(path, entries, digestOf(paths)) : NO_JOURNAL;
  } catch {
    return NO_JOURNAL;
  }
}

function digestOf(words: string[]): string {
  return createHash("sha256").update(JSON.stringify(words)).digest("hex").slice(0, NAME_DIGITS);
}

function stateFolder(): string | undefined {
  const named = optionalVariable("XDG_STATE_HOME") || (onWindows ? optionalVariable("LOCALAPPDATA") : undefined);
  if (named && isAbsolute(named)) return join(named, "pipedrop");
  const home = optionalVariable("HOME");
  return home ? join(home, ".local", "state", "pipedrop") : undefined;
}

function journalsIn(folder: string): string[] {
  return readdirSync(folder).filter((name) => NAME.test(name)).map((name) => join(folder, name));
}

function sweep(folder: string): void {
  for (const path of journalsIn(folder)) {
    quietly(() => {
      if (Date.now() - statSync(path).mtimeMs > EXPIRY && entriesIn(path)) unlinkSync(path);
    });
  }
}

/** Returns false if the journal exists already. */
function create(path: string): boolean {
  try {
    writeFileSync(path, HEAD, { flag: "wx", mode: 0o600 });
    return true;
  } catch (error) {
    if (codeOf(error) === "EEXIST") return false;
    throw error;
  }
}

/** Watches the mtime, since a process id cannot be checked across containers, or without Deno's permission. */
async function isAbandoned(path: string): Promise<boolean> {
  const touched = statSync(path).mtimeMs;
  const deadline = Math.min(touched, Date.now()) + ABANDONED_AFTER;
  while (Date.now() < deadline) {
    await pause(Math.min(TOUCH_EVERY, deadline - Date.now()));
    if (statSync(path).mtimeMs !== touched) return false;
  }
  return true;
}

/** Returns nothing for a journal of another version. A truncated line is skipped. */
function entriesIn(path: string): JournalEntry[] | undefined {
  const [head, ...entries] = readFileSync(path, "utf8").split("\n").map((line) => quietly(() => JSON.parse(line)));
  if (head === undefined) return [];
  return head?.version === FORMAT_VERSION ? entries.filter(isEntry) : undefined;
}

function isEntry(entry?: Record<string, unknown>): entry is JournalEntry {
  if (typeof entry?.batch === "object" || typeof entry?.transfer === "string") return true;
  return typeof entry?.upload === "string" && Array.isArray(entry.files ?? entry.stored);
}

async function otherTransfers(own: string, paths: string): ReturnType<JournalStore["otherTransfers"]> {
  const others = quietly(() => journalsIn(dirname(own)).filter((path) => path !== own)) ?? [];
  const found = await Promise.all(others.map(async (path) => {
    const last = quietly(() => entriesIn(path))?.findLast((entry) => "transfer" in entry);
    if (last?.paths !== paths || !await isAbandoned(path).catch(() => false)) return [];
    return { id: last.transfer, remove: () => quietly(() => unlinkSync(path)) };
  }));
  return found.flat().slice(0, MAX_OTHERS);
}

function journalAt(path: string, entries: JournalEntry[], paths: string): JournalStore {
  const touch = (ago = 0) => quietly(() => utimesSync(path, new Date(), new Date(Date.now() - ago)));
  const timer = setInterval(() => touch(), TOUCH_EVERY);
  touch();
  // The line break goes first, so that no entry continues one that was cut off.
  const append = (entry: JournalEntry) =>
    quietly(() => appendFileSync(path, `\n${JSON.stringify(entry)}`, { mode: 0o600 }));
  return {
    entries,
    append,
    setTransfer: (transfer) => append({ transfer, paths }),
    otherTransfers: () => otherTransfers(path, paths),
    remove() {
      clearInterval(timer);
      quietly(() => unlinkSync(path));
    },
    close() {
      clearInterval(timer);
      touch(ABANDONED_AFTER);
    },
  };
}

function quietly<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
