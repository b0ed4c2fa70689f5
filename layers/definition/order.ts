// Putting the nodes of any graph in an order in which they can run.

/**
 * `roots` and all that they read, each after its inputs. It does not recurse, so no chain is too long.
 * An input that closes a cycle is skipped, once `onCycle` has been given its position in the `path`.
 */
export function inputsFirst<Item>(
  roots: readonly Item[],
  inputsOf: (item: Item) => readonly Item[],
  onCycle?: (path: readonly Item[], position: number) => void,
): Item[] {
  const done = new Set<Item>();
  const path: Item[] = [];
  const positions = new Map<Item, number>();
  const unread = [roots.values()];
  while (unread.length > 0) {
    const { done: isLast, value: item } = unread[path.length].next();
    if (isLast) {
      unread.pop();
      if (path.length > 0) done.add(path.pop() as Item);
    } else if (!positions.has(item)) {
      positions.set(item, path.push(item) - 1);
      unread.push(inputsOf(item).values());
    } else if (!done.has(item)) {
      onCycle?.(path, positions.get(item) as number);
    }
  }
  return [...done];
}
