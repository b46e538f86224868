/** Makes names durable. A synced file is still lost in a power cut unless each folder on the way to it is synced. */
import { closeSync } from "node:fs";
import { dirname } from "node:path";
import { onWindows } from "../runtime/windows.ts";
import { fsync, open } from "./descriptors.ts";
import { codeOf } from "./system-error.ts";

/** These say that a folder cannot be synced here at all, and not that a sync has failed. */
const CANNOT_SYNC = [
  // Network and FUSE file systems, /proc, and the BSDs.
  ...["EINVAL", "ENOTSUP", "EOPNOTSUPP", "ENOSYS", "ENOTTY", "EBADF"],
  // A drop box that may not be read, and file systems that Windows serves.
  ...["EACCES", "EPERM", "EISDIR"],
];

const syncs = new Map<string, { running: Promise<void>; next?: Promise<void> }>();
/** Folders that this process has made, and whose own names are not yet durable. */
const newFolders = new Set<string>();

/** Marks a folder as just created, so that the first sync of it, or of a folder below it, also syncs its parent. */
export function markNewFolder(path: string): void {
  if (!onWindows) newFolders.add(path);
}

/** Whether a folder's own name has yet to be synced. */
export function isNewFolder(path: string): boolean {
  return newFolders.has(path);
}

/** Makes a folder's names durable, and those of the new folders that lead to it. */
export async function syncFolder(path: string): Promise<void> {
  // Windows flushes only what is open for writing, which a folder cannot be.
  if (onWindows) return;
  await sharedSync(path);
  for (let folder = path; newFolders.size > 0 && folder !== dirname(folder); folder = dirname(folder)) {
    if (!newFolders.has(folder)) continue;
    await sharedSync(dirname(folder));
    newFolders.delete(folder);
  }
}

/** Callers that come while one sync runs share the next. */
function sharedSync(path: string): Promise<void> {
  const current = syncs.get(path);
  if (!current) {
    const running = syncIfPossible(path).finally(() => syncs.delete(path));
    syncs.set(path, { running });
    return running;
  }
  // The kernel reports a lost write only once, and it may have held these callers' names too, so they fail as well.
  current.next ??= current.running.then(() => sharedSync(path));
  return current.next;
}

async function syncIfPossible(path: string): Promise<void> {
  try {
    const fd = await open(path, "r");
    await fsync(fd).finally(() => closeSync(fd));
  } catch (error) {
    const deniedByDeno = (error as Error).name === "NotCapable";
    if (!deniedByDeno && !CANNOT_SYNC.includes(codeOf(error))) throw error;
  }
}
