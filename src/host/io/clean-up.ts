const chores = new Set<() => unknown>();

/** Registers what must be undone if the run is cut short. Returns the function that says it is no longer needed. */
export function onCleanUp(chore: () => unknown): () => void {
  chores.add(chore);
  return () => chores.delete(chore);
}

/** Removes the temporary files and ends the programs of transfers that are still open. */
export async function cleanUp(): Promise<void> {
  await Promise.allSettled([...chores].map((chore) => Promise.resolve().then(chore)));
}
