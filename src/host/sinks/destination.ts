import { mkdirSync } from "node:fs";
import { join, resolve } from "node:path";
import process from "node:process";
import type { SinkResult } from "../../transfer/sink.ts";
import { safeName, windowsName } from "../../lib/file-name.ts";
import { codeOf, reasonOf } from "../io/system-error.ts";
import { checkFree, type IfExists, place } from "./placement.ts";
import { prepareFolder } from "./temporary.ts";

/** How files are stored in a folder. */
export interface DirectoryOptions {
  /** What to do when a name is taken. Default: `rename`, which gives `a (1).txt`. */
  ifExists?: IfExists;
  /** Answer each request with the first file that it stored. Default: false. */
  echo?: boolean;
  /** Change names that Windows cannot hold. Default: on Windows, and where the file system refuses a name. */
  windowsNames?: boolean;
}

/** Where finished files go, and under which names. */
export interface Destination {
  /** The absolute path of the folder that holds temporary files. */
  readonly folder: string;
  /** Refuses a name that is sure to be refused later. */
  check(name: string): Promise<void>;
  /** Moves a finished file into place. */
  place(source: string, name: string): Promise<SinkResult>;
}

/** A folder as a destination. It is created if it is missing, and throws if it cannot be written. */
export function folderDestination(path: string, options: DirectoryOptions): Destination {
  const { ifExists = "rename", windowsNames = process.platform === "win32" } = options;
  const folder = resolve(path);
  try {
    mkdirSync(folder, { recursive: true });
    prepareFolder(folder);
  } catch (cause) {
    const reason = codeOf(cause) === "EEXIST" ? "it is not a folder" : reasonOf(cause);
    throw new Error(`Cannot save into "${path}": ${reason}`, { cause });
  }
  // Made safe again: a name may come from a record on disk, or from a caller other than `receive`.
  const split = (name: string, windows: boolean) =>
    (safeName(name) || "_").split("/").map((segment) => windows ? windowsName(segment) : segment);
  return {
    folder,
    check: (name) => checkFree(folder, split(name, windowsNames), ifExists),
    async place(source, name) {
      const placed = await place(source, folder, split(name, windowsNames), ifExists).catch((error) => {
        if (codeOf(error) !== "EINVAL" || windowsNames) throw error;
        return place(source, folder, split(name, true), ifExists);
      });
      return { name: placed.join("/"), path: join(folder, ...placed) };
    },
  };
}
