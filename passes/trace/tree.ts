// Tensors inside arrays, maps and plain objects, as functions take and return them.

import { entriesOf, isPlainObject, kindOf, leafHooks, Tensor } from "../../autograd";
import { ArgumentError } from "../../kernels/errors";

const isMap = (tree: unknown): tree is Map<unknown, unknown> => kindOf(tree) === "Map";

const MAX_DEPTH = 100;

function checkDepth(depth: number): void {
  if (depth <= MAX_DEPTH) return;
  throw new ArgumentError(
    `compile and trace expect arguments and results without cycles, at most ${MAX_DEPTH} levels deep.`,
  );
}

/** A copy of `tree` with each tensor replaced. `path` is the keys that lead to it. */
export function mapTensors(
  tree: unknown,
  replace: (tensor: Tensor, path: readonly string[]) => unknown,
  path: readonly string[] = [],
): unknown {
  if (tree instanceof Tensor) return replace(tree, path);
  if (typeof tree !== "object" || tree === null) return tree;
  checkDepth(path.length);
  const visit = (key: unknown, item: unknown): unknown =>
    mapTensors(item, replace, [...path, String(key)]);
  if (isPlainObject(tree))
    return Object.fromEntries(Object.entries(tree).map(([key, item]) => [key, visit(key, item)]));
  if (!Array.isArray(tree))
    return isMap(tree) ? new Map([...tree].map(([key, item]) => [key, visit(key, item)])) : tree;
  const mapped = tree.map((item, i) => visit(i, item));
  // A named tuple, such as `[values, indices]`, has its items under other names too.
  for (const name of Object.getOwnPropertyNames(tree).slice(tree.length + 1)) {
    Object.defineProperty(mapped, name, { value: mapped[tree.indexOf(Reflect.get(tree, name))] });
  }
  return mapped;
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
