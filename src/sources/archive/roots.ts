import { basename, extname, resolve, sep } from "node:path";
import { type ByteString, fromText } from "./byte-string.ts";

/** A path that the user named. */
export interface Root {
  /** As the user spelled it. */
  path: string;
  /** Its name in the archive. Empty for a folder whose contents sit at the root. */
  name: ByteString;
}

/** Gives each path its own name at the root of the archive: `a.txt`, `a (1).txt`. A repeated path counts once. */
export function nameRoots(paths: string[], bareContents: boolean): Root[] {
  if (bareContents && paths.length === 1 && meansContents(paths[0]!)) return [{ path: paths[0]!, name: "" }];
  // An empty path would resolve to the working directory, and must stay for the scan to refuse.
  const byLocation = new Map(paths.map((path) => [path === "" ? path : resolve(path), path]));
  const distinct = [...byLocation.values()];
  const baseNames = new Set(distinct.map(baseName));
  const taken = new Set<string>();
  /** The number that each base name got last, so that the thousandth clash does not try all before it. */
  const lastCopies = new Map<string, number>();
  return distinct.map((path) => {
    const base = baseName(path);
    const extension = extname(base);
    // A numbered name must not take the one that a later path has by itself.
    const isFree = (name: string) => !taken.has(name) && (name === base || !baseNames.has(name));
    let name = base;
    let copy = lastCopies.get(base) ?? 0;
    while (!isFree(name)) {
      copy++;
      name = `${basename(base, extension)} (${copy})${extension}`;
    }
    lastCopies.set(base, copy);
    taken.add(name);
    return { path, name: fromText(name) };
  });
}

/** The default name of the archive, without its extension. */
export function archiveStem(paths: string[]): string {
  return paths.length === 1 ? baseName(paths[0]!) : "files";
}

function baseName(path: string): string {
  return basename(resolve(path)) || "root";
}

/** Whether a path ends in a slash, `.` or `..`. */
function meansContents(path: string): boolean {
  return /(^|\/)\.{0,2}$/.test(path.replaceAll(sep, "/"));
}
