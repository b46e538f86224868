import { basename, posix, resolve, sep } from "node:path";
import picomatch from "picomatch";
import type { Excludes } from "../sources/archive/scan.ts";
import { UsageError } from "./flags.ts";
import { isFolder } from "./source.ts";

/** One use of `--exclude`. */
interface Pattern {
  /** Without the slashes at its ends. */
  glob: string;
  regExp: RegExp;
  /** Whether it is for a path, rather than for a name at any depth. */
  hasSlash: boolean;
  foldersOnly: boolean;
}

/** picomatch options for shell-style globs. `debug` makes a bad glob throw, where it would match nothing. */
const SYNTAX = {
  dot: true,
  posix: true,
  nonegate: true,
  noextglob: true,
  fastpaths: false,
  windows: false,
  flags: "s",
  debug: true,
};
/** An escape, or a character that picomatch would pass on to its regular expression. */
const SPECIAL = /\\.|[()|"+]/gs;

/** Applies `--exclude`: gives the named paths that remain, and the test for what is in them. */
export function exclude(named: string[], globs: string[]): { paths: string[]; excludes: Excludes } {
  const excludes = excluding(globs);
  return { paths: withoutExcluded(named, excludes), excludes };
}

function excluding(globs: string[]): Excludes {
  const patterns = globs.map(parse);
  return (root, below, asFolder) => {
    const name = tidy(below ? posix.basename(below) : basename(root));
    return patterns.some(({ glob, regExp, hasSlash, foldersOnly }) => {
      if (foldersOnly && !asFolder) return false;
      return hasSlash ? spellingsOf(root, below, glob).some((path) => regExp.test(path)) : regExp.test(name);
    });
  };
}

/** The named paths that remain. They are filtered since a shell's `*` may have named them, but a lone folder stays. */
function withoutExcluded(paths: string[], excludes: Excludes): string[] {
  const kept = paths.filter((path) => {
    if (!isFolder(path)) return !excludes(path, "", false);
    return paths.length === 1 || !excludes(path, "", true);
  });
  if (kept.length === 0) throw new UsageError("--exclude leaves nothing to send");
  return kept;
}

function parse(typed: string): Pattern {
  const text = tidy(typed);
  const path = text.replace(/\/+$/, "");
  const glob = path.replace(/^\.?\//, "");
  const escaped = glob.replace(SPECIAL, (found) => found.length > 1 ? found : `\\${found}`);
  try {
    return {
      glob,
      regExp: picomatch.makeRe(escaped, SYNTAX),
      hasSlash: path.includes("/"),
      foldersOnly: path !== text,
    };
  } catch {
    throw new UsageError(`--exclude needs a pattern such as "*.log", not "${typed}"`);
  }
}

/**
 * Every form of a path that the user's pattern may mean, since missing the intended one would leak a file. A pattern
 * that begins with a star is not matched against the folders above the named one.
 */
function spellingsOf(root: string, below: string, glob: string): string[] {
  const absolute = resolve(root);
  const starts = ["", basename(absolute)];
  if (!below || !glob.startsWith("*")) starts.push(root, absolute);
  return starts.map((start) => posix.join(tidy(start), below.normalize()).replace(/^\/|\/$/g, ""));
}

/** Normalises separators and Unicode: macOS stores accented letters in another form than a keyboard gives. */
function tidy(text: string): string {
  return text.replaceAll(sep, "/").normalize();
}
