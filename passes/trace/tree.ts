// Tensors inside arrays, maps and plain objects, as functions take and return them.

import {
  badArgument,
  entriesOf,
  isPlainObject,
  isSelfGuarding,
  kindOf,
  leafHooks,
  Tensor,
} from "../../autograd";
import { ArgumentError } from "../../kernels/base/errors";

const isMap = (tree: unknown): tree is Map<unknown, unknown> => kindOf(tree) === "Map";

export const isContainer = (tree: unknown): boolean =>
  Array.isArray(tree) || isPlainObject(tree) || isMap(tree);

const MAX_DEPTH = 100;

function checkDepth(depth: number): void {
  if (depth <= MAX_DEPTH) return;
  throw new ArgumentError(
    `compile and trace expect arguments and results without cycles, at most ${MAX_DEPTH} levels deep.`,
  );
}

/** `path` is the keys that lead to the value. */
type Replace<Value = Tensor> = (value: Value, path: readonly string[]) => unknown;

/** A copy of `tree` with each tensor replaced. By default, an instance of a class stays as it is. */
export function mapTensors(
  tree: unknown,
  replace: Replace,
  path: readonly string[] = [],
  replaceInstance: Replace<object> = (instance) => instance,
): unknown {
  if (tree instanceof Tensor) return replace(tree, path);
  if (typeof tree !== "object" || tree === null) return tree;
  checkDepth(path.length);
  const visit = (key: unknown, item: unknown): unknown =>
    mapTensors(item, replace, [...path, String(key)], replaceInstance);
  if (isPlainObject(tree))
    return Object.fromEntries(Object.entries(tree).map(([key, item]) => [key, visit(key, item)]));
  if (isMap(tree)) return new Map([...tree].map(([key, item]) => [key, visit(key, item)]));
  if (!Array.isArray(tree)) return replaceInstance(tree, path);
  const mapped = tree.map((item, i) => visit(i, item));
  // A named tuple, such as `[values, indices]`, has its items under other names too.
  for (const name of Object.getOwnPropertyNames(tree).slice(tree.length + 1)) {
    Object.defineProperty(mapped, name, { value: mapped[tree.indexOf(Reflect.get(tree, name))] });
  }
  return mapped;
}

export function tensorsIn(tree: unknown, found: Tensor[] = [], depth = 0): Tensor[] {
  checkDepth(depth);
  if (tree instanceof Tensor) found.push(tree);
  else if (Array.isArray(tree)) for (const item of tree) tensorsIn(item, found, depth + 1);
  else if (isPlainObject(tree) || isMap(tree))
    for (const [, item] of entriesOf(tree)) tensorsIn(item, found, depth + 1);
  return found;
}

/** The key of the tensor at `path`, unless that is only a position. */
export const keyIn = (path: readonly string[]): string | undefined =>
  /\D/.test(path.at(-1) ?? "") ? path.at(-1) : undefined;

/** The arguments of a call, or a tensor that is the only one. */
export type Examples = Tensor | readonly unknown[];

export function argumentsOf(owner: string, examples: Examples): readonly unknown[] {
  if (examples instanceof Tensor) return [examples];
  if (Array.isArray(examples)) return examples;
  throw badArgument(owner, "an array of example inputs", examples);
}

/** Whether `value` stands for a tensor in a trace, or did. It has no values. */
export const isTraced = (value: unknown): boolean =>
  value instanceof Tensor && !value.storage.hasValues;

/**
 * Like {@link mapTensors}, for what a traced function returns. An instance of a class, such as a
 * distribution, is copied too if it has traced tensors in its fields.
 */
export function mapResult(tree: unknown, replace: Replace): unknown {
  return mapTensors(tree, replace, [], (instance, path) => {
    if (isSelfGuarding(instance) || !Object.values(instance).flat().some(isTraced)) return instance;
    const fields = mapTensors({ ...instance }, replace, path);
    return Object.assign(Object.create(Object.getPrototypeOf(instance)), fields);
  });
}

/**
 * Appends the tensors in `tree` to `tensors`, and everything that decides a trace to `key`. A
 * `pinned` tensor is part of the key.
 */
export function flattenTree(
  tree: unknown,
  pinned: readonly Tensor[],
  tensors: Tensor[],
  key: unknown[],
  depth = 0,
): void {
  checkDepth(depth);
  if (tree instanceof Tensor && !pinned.includes(tree)) {
    tensors.push(tree);
    const leaf = tree.storedGrad ? "leaf with grad" : "leaf";
    const state = tree.edge?.node ? "inner" : leaf;
    key.push(Tensor, tree.dtype, tree.edge !== null, state, leafHooks(tree));
    key.push(tree.shape.length, ...tree.shape);
  } else if (Array.isArray(tree)) {
    key.push(Array, tree.length);
    for (const item of tree) flattenTree(item, pinned, tensors, key, depth + 1);
  } else if (isPlainObject(tree) || isMap(tree)) {
    const entries = entriesOf(tree);
    key.push(isMap(tree) ? Map : Object, entries.length);
    for (const [name, item] of entries) {
      key.push(name);
      flattenTree(item, pinned, tensors, key, depth + 1);
    }
  } else if (ArrayBuffer.isView(tree) && Symbol.iterator in tree) {
    // Its numbers go into the trace as constants, and the caller may fill the same array again.
    key.push(kindOf(tree), tree.byteLength);
    for (const item of tree as Iterable<unknown>) key.push(item);
  } else {
    key.push(tree);
  }
}
