import { statSync } from "node:fs";
import type { Source } from "../transfer/source.ts";
import { archiveSource } from "../host/sources/archive/archive-source.ts";
import type { ArchiveOptions } from "../host/sources/archive/open-archive.ts";
import { fileSource } from "../host/sources/file-source.ts";
import { stdinSource, type StreamSourceOptions } from "../host/sources/stream-source.ts";
import { UsageError } from "./flags.ts";
import type { Reporter } from "./output/reporter.ts";

/** Whether some paths stand for stdin. */
export function isStdin(paths: string[]): boolean {
  if (paths.length > 1 && paths.includes("-")) throw new UsageError("Stdin (-) cannot be sent together with paths");
  return paths.length === 0 || paths[0] === "-";
}

/** Whether some paths can only be sent as an archive. */
export function needArchive(paths: string[]): boolean {
  if (paths.length > 1) return true;
  try {
    return statSync(paths[0]!).isDirectory();
  } catch {
    // Opening it will say what is wrong.
    return false;
  }
}

/** The source for a command's paths: stdin, one file, or with `archive` set an archive of them. */
export function openSource(
  paths: string[],
  { archive, reporter, ...options }: StreamSourceOptions & { archive?: ArchiveOptions; reporter: Reporter },
): Promise<Source> {
  if (isStdin(paths)) return stdinSource(options);
  if (!archive) return fileSource(paths[0]!, options);
  return archiveSource(paths, {
    ...archive,
    onSkip: (path, reason) => reporter.warn(`Leaving out "${path}": ${reason}`),
  });
}
