// Reads what tests/fixtures/pytorch/make.py recorded. That script describes the format.

import { inflateSync } from "node:zlib";
import { loadTensors, tensor, Tensor, type DType } from "gradsmith";
import * as assert from "uvu/assert";

/** One call of a case, and what PyTorch made of it. */
export interface Sample {
  readonly args: unknown[];
  /** For each tensor in `args`. */
  readonly requiresGrad: boolean[];
  /** PyTorch's message, if it refuses the call. */
  readonly error?: string;
  readonly result?: unknown;
  /** The gradient to start from for each tensor in `result`, or `null` if it requires none. */
  readonly seeds?: (Tensor | null)[];
  /** For each tensor in `args` that requires a gradient, and then for each parameter. */
  readonly grads?: Tensor[];
  /** The highest order, up to 2, at which PyTorch passes its own gradcheck. */
  readonly smoothness?: number;
  readonly layer?: {
    readonly args: unknown[];
    readonly training: boolean;
    readonly parameters: string[];
    readonly before?: [string, Tensor][];
    readonly after: [string, Tensor][];
  };
}

/** A copy of nested arrays and objects, with `change` applied to whatever else they hold. */
export function mapLeaves<Tree>(tree: Tree, change: (leaf: unknown) => unknown): Tree {
  if (Array.isArray(tree)) return tree.map((item) => mapLeaves(item, change)) as Tree;
  if (tree === null || typeof tree !== "object" || tree instanceof Tensor) {
    return change(tree) as Tree;
  }
  const entries = Object.entries(tree).map(([key, item]) => [key, mapLeaves(item, change)]);
  return Object.fromEntries(entries);
}

export function mapTensors<Tree>(tree: Tree, change: (x: Tensor, at: number) => Tensor): Tree {
  let next = 0;
  return mapLeaves(tree, (leaf) => (leaf instanceof Tensor ? change(leaf, next++) : leaf));
}

export function tensorsIn(tree: unknown): Tensor[] {
  const found: Tensor[] = [];
  mapTensors(tree, (x, at) => (found[at] = x));
  return found;
}

/** A copy that goes through no kernel. */
export function copyOf(x: Tensor, dtype = x.dtype): Tensor {
  return tensor(x.data(), { shape: x.shape, dtype });
}

/** The samples of each case. */
export async function loadFixture(path: string): Promise<Record<string, Sample[]>> {
  const { index, ...flat } = await loadTensors(path);
  const { version, tensors, cases } = JSON.parse(inflateSync(index.data()).toString());
  assert.is(version, 1);
  const used: Record<string, number> = {};
  const table = tensors.map(([dtype, ...shape]: [DType, ...number[]]) => {
    const start = used[dtype] ?? 0;
    used[dtype] = start + shape.reduce((size, length) => size * length, 1);
    return tensor(flat[dtype].data().subarray(start, used[dtype]), { shape, dtype });
  });
  return mapLeaves(cases, (leaf) => {
    if (typeof leaf !== "string" || !/^[#=]/.test(leaf)) return leaf;
    return leaf[0] === "#" ? table[Number(leaf.slice(1))] : Number(leaf.slice(1));
  });
}
