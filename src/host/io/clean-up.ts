const tasks = new Set<() => unknown>();

/** Registers what must be undone if the run is cut short. Returns the function that says it is no longer needed. */
export function onCleanUp(task: () => unknown): () => void {
  tasks.add(task);
  return () => tasks.delete(task);
}

/** Removes the temporary files and ends the programs of transfers that are still open. */
export async function cleanUp(): Promise<void> {
  await Promise.allSettled([...tasks].map((task) => Promise.resolve().then(task)));
}
