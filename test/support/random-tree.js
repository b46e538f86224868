import { chmodSync, lstatSync, lutimesSync, mkdirSync, readdirSync, readFileSync } from "node:fs";
import { readlinkSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { noise, seeded, sha256 } from "./data.js";

const NAMES = [
  ...["a", "notes.txt", ".env", ".git", "with space", " edge ", "-rf", "a (1).txt", "%41", "#?&=+", "it's", '"q"'],
  ...["back\\slash", "a:b*", "dot.", "Été", "e\u0301", "报告", "🙂", "x.tar", "x.age", "n".repeat(120)],
];
/** None has a bit that the usual umask of 022 takes away. */
const FILE_MODES = [0o644, 0o644, 0o600, 0o755, 0o700, 0o444, 0o400, 0o640];
const FOLDER_MODES = [0o755, 0o755, 0o700, 0o750, 0o555];
const SIZES = [0, 1, 100, 511, 512, 4096, 5000, 65_536, 70_000, 300_000];

/**
 * Makes a folder whose content depends only on the seed: files, empty and read-only folders, odd names, and links that
 * end inside it, some by way of others and some nowhere. Gives `dir`.
 */
export function randomTree(dir, seed) {
  const random = seeded(seed);
  const folders = [dir];
  const paths = new Set([dir]);
  mkdirSync(dir, { recursive: true });
  for (let left = 10 + random(30); left > 0; left--) {
    const path = join(random.pick(folders), random.pick(NAMES));
    if (paths.has(path) || path.length - dir.length > 600) continue;
    const kind = random(10);
    if (kind < 3) {
      mkdirSync(path);
      folders.push(path);
    } else if (kind < 5) {
      symlinkSync(random(5) === 0 ? "nowhere" : relative(dirname(path), random.pick([...paths])) || ".", path);
    } else {
      writeFileSync(path, noise(random.pick(SIZES), `${seed} ${left}`));
      chmodSync(path, random.pick(FILE_MODES));
    }
    paths.add(path);
  }
  for (const path of paths) lutimesSync(path, 1e9, 1e9 + random(5e8));
  for (const path of folders.slice(1)) chmodSync(path, random.pick(FOLDER_MODES));
  return dir;
}

/** A line for each entry below a folder: its path, and its mode, time in seconds and hash, or a link's target. */
export function describeTree(dir, below = "") {
  return readdirSync(join(dir, below)).sort().flatMap((name) => {
    const path = join(below, name);
    const stats = lstatSync(join(dir, path));
    if (stats.isSymbolicLink()) return [`${path} -> ${readlinkSync(join(dir, path))}`];
    const status = `${(stats.mode & 0o7777).toString(8)} ${Math.floor(stats.mtimeMs / 1000)}`;
    if (stats.isDirectory()) return [`${path}/ ${status}`, ...describeTree(dir, path)];
    return [`${path} ${status} ${sha256(readFileSync(join(dir, path))).slice(0, 16)}`];
  });
}
