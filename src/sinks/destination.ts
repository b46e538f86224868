import { existsSync, mkdirSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { safeName, windowsName } from "../lib/file-name.ts";
import { markNewFolder } from "../system/io/folder-sync.ts";
import { codeOf, reasonOf } from "../system/io/system-error.ts";
import { mayReadAnyFile } from "../system/runtime/deno.ts";
import { onWindows } from "../system/runtime/windows.ts";
import type { ConditionalUpload, SinkResult } from "../transfer/sink.ts";
import type { TreeFile } from "../transfer/tree.ts";
import { type IfExists, replaces } from "./if-exists.ts";
import type { Wanted } from "./find-stored.ts";
import type { FinishedFile, Naming } from "./placement.ts";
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
  /** Whether a file may take another's place. */
  readonly replaces: boolean;
  /** Whether only its owner can enter `folder`, so that a temporary file may have its final permissions. */
  readonly isHidden?: boolean;
  /** Where a file's bytes are kept if it is not finished. Nothing where they are not. */
  partialPath?(file: TreeFile): string | undefined;
  /** Refuses a name that is sure to be refused later. */
  check(upload: Named): Promise<void>;
  /** Moves a finished file into place. */
  name(file: FinishedFile, upload: Named): Promise<Naming<SinkResult>>;
}

/** What decides a file's place. */
export type Named = Pick<ConditionalUpload, "name" | "conditions" | "scope" | "version">;

/** A destination that can hold folders too. */
export interface FolderDestination extends Destination {
  readonly ifExists: IfExists;
  /** A name as this destination can hold it. */
  segmentsOf(name: string): string[];
  /** Tries a name as it is, and then as Windows could hold it, for a file system that refuses it. */
  underEitherName<T>(name: string, put: (segments: string[]) => Promise<T>): Promise<T>;
  /** The name that a file was given, if it has been placed already. */
  find(name: string, wanted: Wanted): Promise<string | undefined>;
}

let loaded: Promise<typeof import("./placement.ts")> | undefined;

/** Loaded for the first upload, and not before the link is shown. */
function placement(): NonNullable<typeof loaded> {
  loaded ??= import("./placement.ts");
  return loaded;
}

/** One absolute path as the destination, whatever an upload is called. Throws if its folder cannot be written. */
export function fileDestination(path: string, ifExists: IfExists): Destination {
  const folder = dirname(path);
  const target = { root: folder, segments: [basename(path)], ifExists };
  prepareFolder(folder);
  return {
    folder,
    replaces: replaces(ifExists),
    async check({ conditions }) {
      const { checkTarget } = await placement();
      await checkTarget({ ...target, conditions });
    },
    async name(file, { conditions }) {
      const { giveName } = await placement();
      return withResult(folder, await giveName(file, { ...target, conditions }));
    },
  };
}

/** A folder as a destination. It is created if it is missing, and throws if it cannot be written. */
export function folderDestination(path: string, options: DirectoryOptions): FolderDestination {
  const { ifExists = "rename", windowsNames = onWindows } = options;
  const folder = resolve(path);
  try {
    makeWithParents(folder);
    prepareFolder(folder);
  } catch (cause) {
    const reason = codeOf(cause) === "EEXIST" ? "it is not a folder" : reasonOf(cause);
    throw new Error(`Cannot save into "${path}": ${reason}`, { cause });
  }
  // Made safe again: a name may come from a record on disk, or from a caller other than `receive`.
  const split = (name: string, windows: boolean) =>
    (safeName(name) || "_").split("/").map((segment) => windows ? windowsName(segment) : segment);

  async function underEitherName<T>(name: string, put: (segments: string[]) => Promise<T>): Promise<T> {
    try {
      return await put(split(name, windowsNames));
    } catch (error) {
      if (codeOf(error) !== "EINVAL" || windowsNames) throw error;
      return await put(split(name, true));
    }
  }

  return {
    folder,
    replaces: replaces(ifExists),
    ifExists,
    segmentsOf: (name) => split(name, windowsNames),
    underEitherName,
    async check({ name, conditions }) {
      if (!conditions && ifExists !== "fail") return;
      const { checkTarget } = await placement();
      await checkTarget({ root: folder, segments: split(name, windowsNames), ifExists, conditions });
    },
    async name(file, { name, conditions }) {
      const { giveName } = await placement();
      const put = (segments: string[]) => giveName(file, { root: folder, segments, ifExists, conditions });
      return withResult(folder, await underEitherName(name, put));
    },
    async find(name, wanted) {
      const { findStored } = await import("./find-stored.ts");
      return (await findStored(folder, split(name, windowsNames), wanted))?.join("/");
    },
  };
}

function withResult(folder: string, { keep, takeBack }: Naming<string[]>): Naming<SinkResult> {
  const resultOf = (placed: string[]) => ({ name: placed.join("/"), path: join(folder, ...placed) });
  return { keep: () => keep().then(resultOf), takeBack };
}

function makeWithParents(folder: string): void {
  const missing: string[] = [];
  // Deno would prompt for permission to read a parent folder.
  if (mayReadAnyFile()) {
    for (let path = folder; path !== dirname(path) && !existsSync(path); path = dirname(path)) missing.push(path);
  }
  mkdirSync(folder, { recursive: true });
  missing.forEach(markNewFolder);
}
