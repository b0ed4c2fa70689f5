// A graph under construction.

import { inferOutputs } from "../../autograd";
import { GradsmithError } from "../../kernels/base/errors";
import { sameSpec, type Spec } from "../../kernels/base/shape";
import { lookUp, opOf, type Node, type Source, type Value } from "./ir";

/** The shapes and dtypes that a node's operator gives for `inputs`. An error names the node. */
export function inferNode(node: Omit<Node, "outputs">, inputs: readonly Spec[]): Spec[] {
  const op = opOf(node);
  try {
    return inferOutputs(op, inputs, node.attrs);
  } catch (error) {
    // An operator trusts its attributes and the number of its inputs, which a user's node may break.
    const known = error instanceof GradsmithError;
    const problem = known
      ? error
      : new GradsmithError(`${node.op} has wrong inputs or attributes.`, { cause: error });
    problem.message = `Node "${node.name}": ${problem.message}`;
    throw problem;
  }
}

export class Draft {
  readonly sources: Source[] = [];
  readonly nodes: Node[] = [];
  readonly values = new Map<string, Value>();
  readonly producers = new Map<string, Node>();
  /** For each name that is taken, the next suffix to try. */
  private readonly taken = new Map<string, number>();

  /** @param reserved Names that no new value may take. */
  constructor(private readonly reserved: Pick<ReadonlySet<string>, "has"> = new Set()) {}

  private isTaken(name: string): boolean {
    return this.taken.has(name) || this.reserved.has(name);
  }

  /** Takes `base` or, if that is taken, the first free of `base_1`, `base_2` and so on. */
  takeName(base: string): string {
    let name = base;
    if (this.isTaken(base)) {
      let suffix = this.taken.get(base) ?? 1;
      do name = `${base}_${suffix++}`;
      while (this.isTaken(name));
      this.taken.set(base, suffix);
    }
    this.taken.set(name, 1);
    return name;
  }

  addSource<Added extends Source>(source: Added): Added {
    this.sources.push(source);
    this.values.set(source.name, source);
    return source;
  }

  /** Appends a node whose outputs are named and typed already. */
  addNode(node: Node): Node {
    this.nodes.push(node);
    const { outputs } = node;
    for (let i = 0; i < outputs.length; i++) {
      this.values.set(outputs[i].name, outputs[i]);
      this.producers.set(outputs[i].name, node);
    }
    return node;
  }

  /** Appends a new node, under a free name that starts with `base`. */
  addCall(
    base: string,
    op: string,
    inputs: readonly string[],
    attrs: object,
    specs: readonly Spec[],
  ): Node {
    const name = this.takeName(base);
    const outputs = specs.map(({ shape, dtype }, i) => ({
      name: i === 0 ? name : this.takeName(`${name}:${i}`),
      shape,
      dtype,
    }));
    return this.addNode({ name, op, inputs, attrs: { ...attrs }, outputs });
  }

  /** `node` on other inputs, with its outputs inferred again if theirs differ from `before`. */
  rewire(node: Node, inputs: readonly string[], before: ReadonlyMap<string, Value>): Node {
    const specs = inputs.map((input) => lookUp(this.values, input));
    if (specs.every((spec, i) => sameSpec(spec, lookUp(before, node.inputs[i])))) {
      return inputs.every((input, i) => input === node.inputs[i]) ? node : { ...node, inputs };
    }
    const outputs = inferNode(node, specs).map(({ shape, dtype }, i) => ({
      name: node.outputs[i].name,
      shape,
      dtype,
    }));
    return { ...node, inputs, outputs };
  }
}
