/** What a page has listed in earlier manifests. It cannot open those files again, so the receiver says which it lacks. */
import type { SinkTree } from "../../transfer/sink.ts";
import { keyOf, type ListedFile, type TreeFile } from "../../transfer/tree.ts";
import type { Plan } from "./plan.ts";

/** Whether a manifest has a file that the tree has been told of. If not, it is another transfer's. */
export function overlaps(tree: SinkTree, plan: Plan): boolean {
  const versions = new Map(tree.listed.map((file) => [keyOf(file), file.version]));
  return filesOf(plan).some((file) => versions.get(keyOf(file)) === file.version);
}

export function expect(tree: SinkTree, plan: Plan): void {
  const current = plan.indexesOf("file").map((index): ListedFile => {
    const { name, scope, version } = plan.fileAt(index);
    return { name, scope, version, isDue: plan.outcomes[index]!.state === "wanted" };
  });
  tree.listed = [...earlierFiles(tree, plan), ...current];
}

/** The names of the earlier files that have not come. Each is given once: its sender may have changed their mind. */
export async function takeMissing(tree: SinkTree, plan: Plan): Promise<string[]> {
  if (!plan.adds) return [];
  const missing: string[] = [];
  for (const file of earlierFiles(tree, plan).filter(({ isDue }) => isDue)) {
    const standing = await tree.examine(file).catch(() => undefined);
    if (standing?.storedAs === undefined) missing.push(file.name);
  }
  tree.listed = tree.listed.map((file) => ({ ...file, isDue: false }));
  return missing;
}

function earlierFiles(tree: SinkTree, plan: Plan): ListedFile[] {
  const keys = new Set(filesOf(plan).map(keyOf));
  return tree.listed.filter((file) => !keys.has(keyOf(file)));
}

function filesOf(plan: Plan): TreeFile[] {
  return plan.indexesOf("file").map((index) => plan.fileAt(index));
}
