const entries = new Set<{ task?: () => unknown }>();

/** Registers what must be undone if the run is cut short. Returns the function that says it is no longer needed. */
export function onCleanUp(task: () => unknown): () => void {
  const entry: { task?: () => unknown } = { task };
  entries.add(entry);
  return () => {
    entries.delete(entry);
    // A Set's outgrown tables keep their entries until a full collection, and a task would keep its whole request.
    entry.task = undefined;
  };
}

/** Removes the temporary files and ends the programs of transfers that are still open. */
export async function cleanUp(): Promise<void> {
  await Promise.allSettled([...entries].map(({ task }) => Promise.resolve().then(task)));
}
