import type { Excludes } from "../sources/archive/scan.ts";
import { fileSource } from "../sources/file-source.ts";
import type { ArchiveOptions } from "../sources/open-archive.ts";
import { stdinSource, type StreamSourceOptions, type WarningOptions } from "../sources/stream-source.ts";
import { onWindows } from "../system/runtime/windows.ts";
import type { Source } from "../transfer/source.ts";
import { UsageError } from "./flags.ts";
import type { Reporter } from "./output/reporter.ts";
import { statOrNothing } from "./values.ts";

interface SourceOptions extends StreamSourceOptions, WarningOptions {
  archive?: ArchiveOptions;
  excludes?: Excludes;
  reporter: Reporter;
}

/** What to tell someone whose stdin is the terminal. */
export const TYPING_HINT = `Type the text. To end it, press ${
  onWindows ? "Ctrl-Z, then Enter," : "Ctrl-D"
} on an empty line`;

/** Whether some paths stand for stdin. */
export function isStdin(paths: string[]): boolean {
  if (paths.length > 1 && paths.includes("-")) throw new UsageError("Stdin (-) cannot be sent together with paths");
  return paths.length === 0 || paths[0] === "-";
}

/** Whether some paths can only be sent as an archive. */
export function needArchive(paths: string[]): boolean {
  return paths.length > 1 || isFolder(paths[0]!);
}

export function isFolder(path: string): boolean {
  return statOrNothing(path)?.isDirectory() ?? false;
}

/** The source for a command's paths: stdin, one file, or with `archive` set an archive of them. */
export async function openSource(
  paths: string[],
  { archive, excludes, reporter, ...options }: SourceOptions,
): Promise<Source> {
  if (isStdin(paths)) return await stdinSource(options);
  if (!archive) return await fileSource(paths[0]!, options);
  const { openArchive } = await import("../sources/open-archive.ts");
  const onSkip = (path: string, reason: string) => reporter.warn(`Leaving out "${path}": ${reason}`);
  return await openArchive(paths, { ...archive, onSkip }, excludes);
}
