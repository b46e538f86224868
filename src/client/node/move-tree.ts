import { lstatSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { giveName, placeFolder, type Target } from "../../sinks/placement.ts";
import { rename } from "../../system/io/descriptors.ts";
import { syncFolder } from "../../system/io/folder-sync.ts";

/** Moves a synced file or folder into place by the rules for an upload, and gives its path's segments as they turned out. */
export async function moveTree(from: string, target: Target): Promise<string[]> {
  const { root, segments, ifExists } = target;
  const stats = lstatSync(from);
  if (!stats.isDirectory()) return await (await giveName({ path: from, isPrivate: false }, target)).keep();

  const placed = await placeFolder(root, segments, ifExists);
  const folder = join(root, ...placed);
  // An empty folder is replaced in one step. With any other, and on Windows, this fails and the two are merged.
  if (await rename(from, folder).then(() => true, () => false)) {
    await syncFolder(dirname(folder));
    return placed;
  }
  for (const name of readdirSync(from)) await moveTree(join(from, name), { ...target, segments: [...segments, name] });
  return await placeFolder(root, segments, ifExists, stats.mtime);
}
