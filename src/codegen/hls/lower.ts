// From a prepared graph to a design, a node at a time.

import { full, type Tensor } from "../../../autograd";
import { isFloat } from "../../../kernels/base/dtype";
import {
  elementwiseFunctions,
  type ElementwiseFunction,
  type Program,
  type ProgramStep,
} from "../../../kernels/elementwise";
import { GraphError } from "../../../kernels/base/errors";
import { sizeOf } from "../../../kernels/base/shape";
import type { Graph } from "../../../passes/graph/graph";
import { countUses, lookUp, type Node, type Value } from "../../../passes/graph/ir";
import { isOp, type OpNode } from "../../../passes/graph/operators";
import { fixedTensors } from "../../../passes/rules/constants";
import { settingsFor } from "./names";
import { parsePrecision, type Precision } from "./precision";
import type { Kind, SettingsOf } from "./config";
import { custom, CUSTOM, isCustom } from "./custom";
import { Design, type Layer, type Signal } from "./design";
import { Expression } from "./expression";
import { Formula } from "./formula";
import * as moves from "./moves";
import { convLayout, denseLayout, product } from "./products";
import { avgPool, maxPool, reduce, softmax } from "./windows";

const MOVES = ["clone", "expand", "permute", "slice", "pad", "sliceScatter", "cat"] as const;
const REDUCTIONS = ["sum", "mean", "amax", "amin"] as const;

const kindsOfOps: Readonly<Record<string, Kind | undefined>> = {
  ...Object.fromEntries([...REDUCTIONS, "maxPool", "avgPool"].map((op) => [op, "pool"])),
  linear: "dense",
  conv: "conv",
  softmax: "softmax",
  logSoftmax: "softmax",
  indexSelect: "embedding",
  [CUSTOM]: "custom",
};

/** Indices and flags keep their whole values, whatever the configuration says. */
const typeOf = ({ dtype }: Value, float: Precision): Precision =>
  isFloat(dtype) ? float : parsePrecision("", dtype === "bool" ? "uint<1>" : "int<32>");

class Lowering {
  readonly design = new Design();
  /** The signal of each value of the graph that has one. */
  readonly signals = new Map<string, Signal>();
  private readonly fixed: Map<string, Tensor>;
  private readonly uses: Map<string, number>;

  constructor(
    private readonly graph: Graph,
    private readonly kinds: Readonly<Record<string, Kind>>,
    private readonly settingsOf: SettingsOf,
  ) {
    this.fixed = fixedTensors(graph);
    this.uses = countUses(graph);
  }

  private layer(name: string, kind: Kind, nodes: readonly string[]): Layer {
    return { ...this.settingsOf(kind, nodes), design: this.design, name, kind };
  }

  private layerOf(node: Node): Layer {
    const { name, op, inputs, fusedFrom = [] } = node;
    const names = [...fusedFrom, name];
    const isUnary = new Set(inputs.filter((input) => !this.fixed.has(input))).size === 1;
    const own = kindsOfOps[op] ?? (isUnary && !isOp(node, ...MOVES) ? "activation" : "expression");
    const kind = settingsFor(this.kinds, names).at(-1) ?? own;
    return this.layer(name, kind, names);
  }

  private signal(layer: Layer, name: string): Signal {
    const fixed = this.fixed.get(name);
    return fixed ? this.design.weight(layer, "weight", fixed) : lookUp(this.signals, name);
  }

  private elementwise(
    node: OpNode<"fused" | ElementwiseFunction>,
    layer: Layer,
  ): Signal[] | undefined {
    const operands = node.inputs.map(
      (_, index) => ({ op: "input", dtype: "float32", index }) as const,
    );
    const [{ dtype }, args] = [node.outputs[0], [...operands.keys()]];
    const { steps, results }: Program =
      node.op === "fused"
        ? node.attrs.program
        : {
            steps: [...operands, { op: node.op, dtype, args }],
            results: [operands.length],
          };
    const inputOf = (index: number): Signal => this.signal(layer, node.inputs[index]);
    const known = steps.map((step): ProgramStep => {
      const fixed = step.op === "input" && this.fixed.get(node.inputs[step.index]);
      if (!fixed || !fixed.eq(fixed.flatten().select(0, 0)).all().item()) return step;
      return { op: "constant", dtype: step.dtype, value: Number(fixed.storage.values[0]) };
    });
    const outputs = results.map((result, i) => {
      const e = new Expression(layer, node.outputs[i].shape);
      const term = new Formula(e, known, inputOf).resultAt(result);
      return term && e.finish(term, typeOf(node.outputs[i], layer.result));
    });
    return outputs.every((each) => each !== undefined) ? outputs : undefined;
  }

  private single(node: Node, layer: Layer): Signal | undefined {
    const { design } = this;
    const [{ shape, dtype }, ...others] = node.outputs;
    const inputs = (): Signal[] => node.inputs.map((name) => this.signal(layer, name));
    const first = (): Signal => this.signal(layer, node.inputs[0]);
    if (others.some(({ name }) => this.uses.has(name))) return undefined;
    if (isOp(node, "reshape")) return { ...first(), shape };
    if (isOp(node, "full"))
      return design.weight(layer, "weight", full(shape, Number(node.attrs.value), { dtype }));
    if (isOp(node, ...MOVES)) return moves.move(layer, node, inputs());
    if (isOp(node, "indexSelect")) return moves.lookUp(layer, node, inputs());
    if (isCustom(node)) return custom(layer, node.attrs.module(), inputs(), shape);
    if (isOp(node, "maxPool")) return maxPool(layer, first(), shape, node.attrs);
    if (isOp(node, "avgPool")) return avgPool(layer, first(), shape, node.attrs);
    if (isOp(node, "softmax", "logSoftmax"))
      return softmax(layer, first(), node.attrs.dim, node.op !== "softmax");
    if (isOp(node, ...REDUCTIONS))
      return { ...reduce(layer, first(), node.op, node.attrs.dims), shape };
    const [weight, ...rest] = node.inputs.slice(1).map((name) => this.fixed.get(name));
    if (!isOp(node, "linear", "conv") || !weight || rest.includes(undefined)) return undefined;
    const x = first();
    const layout =
      node.op === "conv"
        ? convLayout(x.shape, weight.shape, shape, node.attrs)
        : denseLayout(weight.shape, shape);
    return product(layer, x, weight, rest[0], shape, layout);
  }

  private lowered(node: Node, layer: Layer): Signal[] | undefined {
    const [output] = node.outputs;
    if (sizeOf(output.shape) === 0) return undefined;
    if (isOp(node, "fused", ...elementwiseFunctions)) return this.elementwise(node, layer);
    const signal = this.single(node, { ...layer, result: typeOf(output, layer.result) });
    return signal && [signal];
  }

  run(owner: string): void {
    const { graph, design, signals } = this;
    for (const input of graph.inputs) {
      if (sizeOf(input.shape) === 0)
        throw new GraphError(
          `${owner} has no fixed-point form for the empty input "${input.name}".`,
        );
      const { result } = this.settingsOf("input", ["input", input.name]);
      signals.set(input.name, design.signal(input.name, input.shape, typeOf(input, result)));
      design.inputs.push(lookUp(signals, input.name));
    }
    const refused: string[] = [];
    for (const node of graph.nodes) {
      const layer = this.layerOf(node);
      const made = this.lowered(node, layer);
      if (!made?.length)
        refused.push(
          `"${node.name}" (${node.op === "fused" ? node.fusedFrom?.join(", ") : node.op})`,
        );
      node.outputs.forEach(({ name, shape }, i) =>
        signals.set(name, made?.[i] ?? design.signal(name, shape, layer.result)),
      );
    }
    if (refused.length > 0)
      throw new GraphError(`${owner} has no fixed-point form for ${refused.join(", ")}.`);
    for (const { name, value } of graph.outputs)
      design.outputs.push(this.signal(this.layer(name, "expression", []), value));
  }
}

export function lower(
  owner: string,
  graph: Graph,
  kinds: Readonly<Record<string, Kind>>,
  settingsOf: SettingsOf,
): Pick<Lowering, "design" | "signals"> {
  const lowering = new Lowering(graph, kinds, settingsOf);
  lowering.run(owner);
  return lowering;
}
