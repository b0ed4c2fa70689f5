// Tensors inside arrays and plain objects, as functions take and return them.

import { isPlainObject, Tensor } from "../autograd";

/** A copy of `tree` with each tensor replaced. `path` is the keys that lead to it. */
export function mapTensors(
  tree: unknown,
  replace: (tensor: Tensor, path: readonly string[]) => unknown,
  path: readonly string[] = [],
): unknown {
  if (tree instanceof Tensor) return replace(tree, path);
  if (typeof tree !== "object" || tree === null) return tree;
  const visit = (key: string | number, item: unknown): unknown =>
    mapTensors(item, replace, [...path, String(key)]);
  if (isPlainObject(tree))
    return Object.fromEntries(Object.entries(tree).map(([key, item]) => [key, visit(key, item)]));
  if (!Array.isArray(tree)) return tree;
  const mapped = tree.map((item, i) => visit(i, item));
  // A named tuple, such as `[values, indices]`, has its items under other names too.
  for (const name of Object.getOwnPropertyNames(tree).slice(tree.length + 1)) {
    Object.defineProperty(mapped, name, { value: mapped[tree.indexOf(Reflect.get(tree, name))] });
  }
  return mapped;
}

/** Appends the tensors in `tree` to `tensors`, and everything that decides a trace to `key`. */
export function flattenTree(tree: unknown, tensors: Tensor[], key: unknown[]): void {
  if (tree instanceof Tensor) {
    tensors.push(tree);
    const state = tree.edge === null ? "constant" : tree.edge.node ? "inner" : "leaf";
    key.push(Tensor, tree.dtype, state, tree.storedGrad !== null, tree.shape.length, ...tree.shape);
  } else if (Array.isArray(tree)) {
    key.push(Array, tree.length);
    for (const item of tree) flattenTree(item, tensors, key);
  } else if (isPlainObject(tree)) {
    const names = Object.keys(tree);
    key.push(Object, names.length, ...names);
    for (const name of names) flattenTree(tree[name], tensors, key);
  } else {
    key.push(tree);
  }
}
