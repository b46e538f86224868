/** `.pipedrop/`, where a destination keeps what is unfinished. It exists only while there is something in it. */
import { lstatSync, mkdirSync, rmdirSync } from "node:fs";
import { join } from "node:path";
import { TransferError } from "../lib/transfer-error.ts";
import { markNewFolder } from "../system/io/folder-sync.ts";
import { codeOf } from "../system/io/system-error.ts";

const NAME = ".pipedrop";

export function stateFolderOf(destination: string): string {
  return join(destination, NAME);
}

/** False also for a symbolic link, which is never written through. */
export function isRealFolder(path: string): boolean {
  return lstatSync(path, { throwIfNoEntry: false })?.isDirectory() === true;
}

/** Makes the folder if it is missing, and calls `create`, which is to put something in it. */
export function createInside(folder: string, create: () => void): void {
  // Whoever removes the last upload removes the folder, perhaps between these two steps.
  for (let attempt = 0;; attempt++) {
    if (!isRealFolder(folder)) makeFolder(folder);
    try {
      return create();
    } catch (error) {
      if (codeOf(error) !== "ENOENT" || attempt === 3) throw error;
    }
  }
}

function makeFolder(folder: string): void {
  try {
    mkdirSync(folder, { mode: 0o700 });
  } catch (error) {
    if (codeOf(error) !== "EEXIST") throw error;
    if (!isRealFolder(folder)) throw new TransferError(500, "io", `Cannot save the upload: ${NAME} is not a folder`);
  }
  markNewFolder(folder);
}

export function removeIfEmpty(folder: string): void {
  try {
    rmdirSync(folder);
  } catch {
    // Something is still in it.
  }
}
