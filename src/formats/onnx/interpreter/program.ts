// A graph as steps over numbered slots, each of which holds one value.

import { isFloat } from "../../../../kernels/base/dtype";
import { sizeOf } from "../../../../kernels/base/shape";
import { planNodes, type Planned } from "../fusions";
import { readsOf, subgraphsOf, type OnnxGraph, type OnnxNode } from "../graph";
import { dataTypeOfTensor, type Value } from "../values";
import { Tensor } from "../../../../autograd";
import { isMember } from "../weights";

/** The slot of an optional input or output that is left out. */
export const ABSENT = -1;

/** A tensor of up to this many elements may be a shape, or a part of one. */
export const SHAPE_ELEMENTS = 16;

export interface Step extends Planned {
  /** Whether its outputs follow from its inputs alone. */
  readonly pure: boolean;
  /** Steps of one kind have the same operator and attributes. */
  readonly kind: number;
  readonly inputs: readonly number[];
  readonly outputs: readonly number[];
  /** Its inputs, and what its subgraphs capture. */
  readonly reads: readonly number[];
  /** The slots that nothing reads after it. */
  readonly releases: number[];
}

/** Gives equal keys one number, from 1 on. Without a key, it gives a new number. */
function numbering(): (key?: string) => number {
  const numbers = new Map<unknown, number>();
  return (key) => numbers.get(key) ?? numbers.set(key ?? {}, numbers.size + 1).size;
}

function textOf(value: Value | undefined): string | undefined {
  if (!(value instanceof Tensor) || isFloat(value.dtype) || sizeOf(value.shape) > SHAPE_ELEMENTS)
    return undefined;
  return `${dataTypeOfTensor(value)} [${value.shape}] ${value.storage.values}`;
}

function kindOf({ domain, type, version, attributes, outputs }: OnnxNode): string | undefined {
  let text = `${domain} ${type} ${version} ${outputs.map(Boolean)}`;
  for (const [name, { kind, value }] of attributes) {
    const part = kind === "tensor" ? textOf(value) : /^ints?$/.test(kind) ? value : undefined;
    if (part === undefined) return undefined;
    text += ` ${name}=${part}`;
  }
  return text;
}

export class Program {
  readonly slots = new Map<string, number>();
  /** The steps that read only constants. They run on the first call, and never again. */
  prelude: readonly Step[];
  readonly steps: readonly Step[];
  readonly inputs: readonly number[];
  readonly outputs: readonly number[];
  /** The names and slots of the values that come from enclosing graphs. */
  readonly captures: readonly (readonly [name: string, slot: number])[];
  /** What each slot holds before a call: the initializers and, once it has run, the prelude's results. */
  values: readonly (Value | undefined)[];
  /** A number for each slot: 0 unless it holds a constant, and the same for equal small integer tensors. */
  constants: readonly number[];

  constructor(graph: OnnxGraph) {
    const { initializers } = graph;
    const slotOf = (name: string): number => {
      if (name === "") return ABSENT;
      return this.slots.get(name) ?? this.slots.set(name, this.slots.size).size - 1;
    };
    const fixed = new Set([ABSENT]);
    for (const [name, tensor] of initializers) if (!isMember(tensor)) fixed.add(slotOf(name));
    this.inputs = graph.inputs.map(({ name }) => slotOf(name));
    this.outputs = graph.outputs.map(({ name }) => slotOf(name));
    const defined = new Set(this.inputs);

    const [prelude, steps]: Step[][] = [[], []];
    const kinds = numbering();
    for (const { node, operator, origin } of planNodes(graph)) {
      const hasSubgraphs = subgraphsOf(node).length > 0;
      const pure = !operator.random && !hasSubgraphs;
      const [inputs, outputs] = [node.inputs.map(slotOf), node.outputs.map(slotOf)];
      const reads = hasSubgraphs ? readsOf(node).map(slotOf) : inputs;
      const isFixed = pure && inputs.every((slot) => fixed.has(slot));
      for (const slot of outputs) (isFixed ? fixed : defined).add(slot);
      const kind = kinds(node === origin ? kindOf(node) : undefined);
      const step = { node, operator, origin, pure, kind, inputs, outputs, reads, releases: [] };
      (isFixed ? prelude : steps).push(step);
    }

    const readLater = new Set([ABSENT, ...this.outputs]);
    for (const { outputs, reads, releases } of [...prelude, ...steps].reverse()) {
      for (const slot of [...outputs, ...reads]) if (!readLater.has(slot)) releases.push(slot);
      for (const slot of releases) readLater.add(slot);
    }
    [this.prelude, this.steps] = [prelude, steps];
    const names = [...this.slots.keys()];
    this.values = names.map((name) => initializers.get(name));
    this.constants = names.map(() => 0);
    this.captures = [...this.slots].filter(
      ([name, slot]) => !fixed.has(slot) && !defined.has(slot) && !initializers.has(name),
    );
  }

  /** Takes the values that the prelude leaves. */
  settle(values: readonly (Value | undefined)[]): void {
    const numberOf = numbering();
    [this.prelude, this.values] = [[], values];
    this.constants = values.map((value) =>
      value === undefined || (value instanceof Tensor && isMember(value))
        ? 0
        : numberOf(textOf(value)),
    );
  }
}
