// Chooses the part of a checkpoint that was asked for, and gives its tensors dotted keys.

import type { NdArray } from "../../../kernels/backend";
import { mismatch, quote } from "../../io/diagnose";
import { Call, type Pickled } from "../pickle";
import { missingPrefix } from "../prefix";
import type { Archive } from "./archive";
import { Branch, Walker, type Entry, type Meaning } from "./objects";
import { nameOf, RefusedTensor, TensorView } from "./tensors";

const MAX_TENSORS = 500_000;

/** Where training scripts put a model's weights. The first that a checkpoint has wins. */
const MODEL_KEYS = ["state_dict", "model_state_dict", "model_state", "model"];

/** A tensor in the file, or an array made of numbers in the pickle. */
export type Leaf = TensorView | RefusedTensor | NdArray;

const isTensor = (meaning: Meaning): meaning is TensorView | RefusedTensor =>
  meaning instanceof TensorView || meaning instanceof RefusedTensor;

function arrayOf(items: readonly Meaning[], shape: number[]): NdArray | undefined {
  if (items.every((item) => typeof item === "number")) {
    return { values: Float64Array.from(items), shape, dtype: "float64" };
  }
  if (!items.every((item) => typeof item === "boolean")) return undefined;
  return { values: Uint8Array.from(items, Number), shape, dtype: "bool" };
}

class Flattener {
  readonly leaves = new Map<string, Leaf>();
  /** Objects of unknown classes can form any graph, so each is entered only once. */
  private readonly entered = new Set<Pickled>();

  constructor(
    private readonly name: string,
    private readonly walker: Walker,
    /** What the wanted keys start with: nothing, or something that ends in a dot. */
    private readonly start: string,
  ) {}

  visit(value: Pickled, path: string | undefined, withNumbers: boolean): void {
    const meaning = this.walker.meaningOf(value);
    // A value that is alone in its file is like a list of one.
    if (isTensor(meaning)) return this.add(path ?? "0", meaning);
    if (!(meaning instanceof Branch)) {
      return withNumbers ? this.add(path ?? "0", arrayOf([meaning], [])) : undefined;
    }
    if (meaning.kind === "object" && this.entered.size === this.entered.add(value).size) return;
    if (withNumbers && meaning.kind === "list" && path !== undefined) {
      const items = meaning.entries.map(([, item]) => this.walker.meaningOf(item));
      const array = arrayOf(items, [items.length]);
      if (array) return this.add(path, array);
    }
    const isOptimizer = meaning.kind === "dict" && meaning.get("param_groups") !== undefined;
    const entries = isOptimizer ? this.renumbered(meaning) : meaning.entries;
    this.walker.within(value, () => {
      for (const [name, item] of entries) {
        const key = this.walker.join(path, name);
        if (!key.startsWith(this.start) && !this.start.startsWith(`${key}.`)) continue;
        this.visit(item, key, withNumbers || isOptimizer);
      }
    });
  }

  private add(key: string, leaf: Leaf | undefined): void {
    if (!leaf || !key.startsWith(this.start)) return;
    const rest = key.slice(this.start.length);
    if (this.leaves.has(rest)) throw mismatch(this.name, `one value at ${quote(key)}`, "several");
    if (this.leaves.set(rest, leaf).size <= MAX_TENSORS) return;
    throw mismatch(this.name, `at most ${MAX_TENSORS} tensors`, "more");
  }

  /** Before version 1.6, an optimizer's state went by each parameter's address, not its position. */
  private renumbered(optimizer: Branch): readonly Entry[] {
    const { walker } = this;
    const ids = walker
      .branchOf(optimizer.get("param_groups"))
      .entries.flatMap(([, group]) => walker.branchOf(walker.branchOf(group).get("params")).entries)
      .map(([, id]) => (typeof id === "number" ? String(id) : ""));
    const positions = new Map(ids.map((id, position) => [id, position]));
    const state = walker.branchOf(optimizer.get("state")).entries;
    return [
      ...state.map(([id, value]): Entry => [`state.${positions.get(id) ?? id}`, value]),
      ...optimizer.entries.filter(([key]) => key !== "state" || state.length === 0),
    ];
  }
}

/**
 * Without `prefix`: the model's state dict if the checkpoint has one, and otherwise every tensor.
 * With it: the tensors, numbers and flags under that dotted key, which `""` makes all of them.
 */
export function flatten(archive: Archive, prefix: string | undefined): Map<string, Leaf> {
  const { name, root } = archive;
  const walker = new Walker(archive);
  const collect = (value: Pickled): Map<string, Leaf> => {
    const flattener = new Flattener(name, walker, prefix ? `${prefix}.` : "");
    flattener.visit(value, undefined, prefix !== undefined);
    return flattener.leaves;
  };
  const top = walker.meaningOf(root);
  const branch = top instanceof Branch ? top : undefined;
  // A module may have a child called "model", and a state dict holds tensors directly.
  if (prefix === undefined && branch && branch.kind !== "module") {
    for (const key of MODEL_KEYS) {
      const part = branch.get(key) ?? null;
      const { kind, entries } = walker.branchOf(part);
      const leaves = kind !== "list" && entries.length > 0 ? collect(part) : undefined;
      if (leaves?.size) return leaves;
    }
  }
  const leaves = collect(root);
  if (leaves.size > 0 || (!prefix && branch?.kind === "dict" && branch.entries.length === 0)) {
    return leaves;
  }
  if (prefix) throw missingPrefix(name, prefix, branch?.entries.map(([key]) => key) ?? []);
  const type = root instanceof Call && branch?.kind !== "dict" ? nameOf(root.callee) : "";
  const found = `none${type && ` in its ${quote(type)}`}`;
  throw mismatch(
    name,
    "tensors",
    `${found} (write them with torch.save(model.state_dict(), path))`,
  );
}
