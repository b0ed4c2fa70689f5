// The values that plans compute from weights alone, such as packed weights. Plans share them.

import { sameBytes, withGradMode, withTracer, type Storage, type Tensor } from "../../autograd";
import { bytesOf, type TypedArray } from "../../kernels/base/dtype";
import { lookUp, producersOf, type GraphData, type Node, type Source } from "../graph/ir";
import { replay } from "../graph/run";
import { TraceCache, type Cached } from "../trace/cache";
import { flattenTree } from "../trace/tree";

/** How many values that start from one weight are kept for plans to come. */
const MAX_PER_WEIGHT = 8;
/** A larger constant is told from others by its storage, and not by its numbers. */
const COMPARED_ELEMENTS = 4096;

/** A test of whether a tensor still has the values that it has now. */
export function unchanged(tensor: Tensor): () => boolean {
  const { storage } = tensor;
  const { version } = storage;
  // Whoever has had the array from data() can write to it at any time, unseen.
  const copy = storage.exposures > 0 ? bytesOf(storage.values).slice() : undefined;
  return () =>
    storage.version === version &&
    (copy ? sameBytes(copy, bytesOf(storage.values)) : storage.exposures === 0);
}

/** How a value of a prelude is computed. Its key says so without names, which differ between traces. */
class Recipe implements Cached {
  readonly key: unknown[] = [];
  readonly weights: Tensor[] = [];
  private readonly given = new Map<string, Tensor>();
  private readonly nodes: Node[] = [];
  private made: { readonly tests: (() => boolean)[]; readonly values: TypedArray } | undefined;

  constructor(
    private readonly name: string,
    sources: ReadonlyMap<string, Source>,
    producers: ReadonlyMap<string, Node>,
  ) {
    const { key } = this;
    const numbers = new Map<string, number>();
    const visit = (value: string): void => {
      if (numbers.has(value)) return;
      const source = sources.get(value);
      if (source && "tensor" in source) {
        const { storage, shape, dtype } = source.tensor;
        const isSmall = source.kind === "constant" && storage.values.length <= COMPARED_ELEMENTS;
        flattenTree([isSmall ? storage.values : storage, shape, dtype], [], [], key);
        if (source.kind === "state") this.weights.push(source.tensor);
        this.given.set(value, source.tensor);
        return void numbers.set(value, numbers.size);
      }
      const node = lookUp(producers, value);
      node.inputs.forEach(visit);
      flattenTree([node.op, node.attrs, node.inputs.map((each) => numbers.get(each))], [], [], key);
      this.nodes.push(node);
      for (const output of node.outputs) numbers.set(output.name, numbers.size);
    };
    visit(name);
    key.push(numbers.get(name));
  }

  /** The value, computed again if a weight has changed. */
  get values(): TypedArray {
    if (this.made?.tests.every((holds) => holds())) return this.made.values;
    this.made = undefined;
    const tensors = new Map(this.given);
    withTracer(null, () => withGradMode(false, () => replay(this.nodes, tensors)));
    const { values } = lookUp(tensors, this.name).storage;
    return (this.made = { tests: this.weights.map(unchanged), values }).values;
  }
}

export type Prepared = Pick<Recipe, "values">;

export class Preludes {
  private readonly byWeight = new WeakMap<Storage, TraceCache<Recipe>>();
  /** The plans from one template have the same prelude, which spares the search. */
  private readonly byPrelude = new WeakMap<readonly Node[], Map<string, Recipe>>();

  private shared(recipe: Recipe): Recipe {
    const storage = recipe.weights.at(0)?.storage;
    if (!storage) return recipe;
    const known = this.byWeight.get(storage) ?? new TraceCache<Recipe>(MAX_PER_WEIGHT);
    this.byWeight.set(storage, known);
    return known.find(recipe.key, () => true) ?? known.add(recipe);
  }

  /** The values `names` of the prelude of `graph`. Each is computed when it is first read. */
  of({ sources, prelude }: GraphData, names: readonly string[]): readonly Prepared[] {
    const known = this.byPrelude.get(prelude) ?? new Map<string, Recipe>();
    this.byPrelude.set(prelude, known);
    const missing = names.filter((name) => !known.has(name));
    if (missing.length > 0) {
      const byName = new Map(sources.map((source) => [source.name, source]));
      const producers = producersOf(prelude);
      for (const name of missing) known.set(name, this.shared(new Recipe(name, byName, producers)));
    }
    return names.map((name) => lookUp(known, name));
  }
}
