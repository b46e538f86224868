/** Does the work for each item, `workers` at a time. After a failure no more are begun, and it is thrown at the end. */
export async function inParallel<T>(
  items: Iterable<T>,
  workers: number,
  work: (item: T) => Promise<unknown>,
): Promise<void> {
  const queue = items[Symbol.iterator]();
  let failure: { error: unknown } | undefined;
  await Promise.all(Array.from({ length: workers }, async () => {
    for (let next; !failure && !(next = queue.next()).done;) {
      await work(next.value).catch((error) => failure ??= { error });
    }
  }));
  if (failure) throw failure.error;
}
