/** Like `Promise.all`, but it rejects only once every promise has settled, so no buffer is still in use. */
export async function allOnceSettled(promises: readonly Promise<unknown>[]): Promise<void> {
  if (promises.length === 1) return void (await promises[0]);
  for (const result of await Promise.allSettled(promises))
    if (result.status === 'rejected') throw result.reason;
}

/** Runs `task` on every item, `width` at a time. A failure stops none of the others, and is thrown at the end. */
export async function inParallel<Item>(
  items: readonly Item[],
  width: number,
  task: (item: Item) => Promise<void>,
): Promise<void> {
  let next = 0;
  const failures: unknown[] = [];
  const work = async (): Promise<void> => {
    while (next < items.length) await task(items[next++]).catch((error: unknown) => failures.push(error));
  };
  await Promise.all(Array.from({ length: Math.min(width, items.length) }, work));
  if (failures.length > 0) throw failures[0];
}

export function isThenable<Result>(value: Result | PromiseLike<Result>): value is PromiseLike<Result> {
  return typeof (value as Partial<PromiseLike<Result>> | undefined)?.then === 'function';
}
