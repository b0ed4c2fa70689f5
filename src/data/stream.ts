// Samples that can only be read in order, and may be more than memory holds.

import { badArgument } from "../../autograd";
import { ArgumentError } from "../../kernels/base/errors";

export type AnyIterable<Item> = Iterable<Item> | AsyncIterable<Item>;

/** An iterable, or a function that gives a new one for each pass, such as a generator function. */
export type Stream<Sample> = AnyIterable<Sample> | (() => AnyIterable<Sample>);

export function isAsync<Item>(items: AnyIterable<Item>): items is AsyncIterable<Item> {
  return !(Symbol.iterator in items);
}

function isIterable(value: unknown): value is AnyIterable<unknown> {
  if (typeof value !== "object" || value === null) return false;
  return Symbol.iterator in value || Symbol.asyncIterator in value;
}

/** The iterators and the file streams that a pass has begun to use up. */
const used = new WeakSet<object>();

/** Gives the function that starts a pass over `source`. */
export function opener(owner: string, source: unknown): () => AnyIterable<unknown> {
  if (typeof source !== "function" && !isIterable(source)) {
    const expected = "a data set, an array, an iterable or a function that gives an iterable";
    throw badArgument(owner, expected, source);
  }
  return () => {
    const items: unknown = typeof source === "function" ? source() : source;
    if (!isIterable(items)) throw badArgument(owner, "its function to give an iterable", items);
    if (used.has(items)) {
      throw new ArgumentError(
        `${owner} needs a second pass over an iterable that can be read only once. Give a ` +
          "function that makes a new one: `rows` instead of `rows()`.",
      );
    }
    if (["next", "pipe", "getReader"].some((method) => method in items)) used.add(items);
    return items;
  };
}

/** One step of processing, written once for synchronous and asynchronous sources. */
export interface Stage<In, Out> {
  /** Takes an item, and gives those that are ready. */
  push(item: In): readonly Out[];
  /** Gives what is left at the end. */
  drain?(): Iterable<Out>;
}

function* throughSync<In, Out>(items: Iterable<In>, stage: Stage<In, Out>): Iterable<Out> {
  for (const item of items) yield* stage.push(item);
  yield* stage.drain?.() ?? [];
}

async function* throughAsync<In, Out>(
  items: AsyncIterable<In>,
  stage: Stage<In, Out>,
): AsyncIterable<Out> {
  for await (const item of items) for (const ready of stage.push(item)) yield ready;
  yield* stage.drain?.() ?? [];
}

/** What `stage` makes of `items`. It is asynchronous if they are. */
export function through<In, Out>(items: AnyIterable<In>, stage: Stage<In, Out>): AnyIterable<Out> {
  return isAsync(items) ? throughAsync(items, stage) : throughSync(items, stage);
}

/** Holds up to `size` items, and lets a random one go for each that comes after them. */
export function shuffling<Item>(size: number, random: () => number): Stage<Item, Item> {
  const held: Item[] = [];
  const takeOne = (): Item => {
    const [chosen, last] = [Math.floor(random() * held.length), held.length - 1];
    [held[chosen], held[last]] = [held[last], held[chosen]];
    return held.pop() as Item;
  };
  return {
    push: (item) => (held.push(item) < size ? [] : [takeOne()]),
    *drain() {
      while (held.length > 0) yield takeOne();
    },
  };
}

/** Gives arrays of `size` items and then, unless `dropLast`, one of the rest. */
export function grouping<Item>(size: number, dropLast: boolean): Stage<Item, Item[]> {
  const group: Item[] = [];
  return {
    push: (item) => (group.push(item) < size ? [] : [group.splice(0)]),
    drain: () => (group.length === 0 || dropLast ? [] : [group]),
  };
}
