// Fusing what follows a batch normalisation into it, and into its gradient.

import { applyAll, ops, type Tensor } from "../../autograd";
import { sameShape } from "../../kernels/base/shape";
import { activations } from "../../kernels/signatures";
import { Graph } from "../graph/graph";
import { countUses, withoutDeadNodes, type Node } from "../graph/ir";
import { isOp, type OpNode } from "../graph/operators";
import type { Rewriter } from "../graph/rewrite";
import { absorbBetween, match, rewrite, type Pattern } from "./match";

const norms = ["batchNorm", "batchNormTrain"] as const;
type Norm = OpNode<(typeof norms)[number]>;

/** Fuses `node`, the only reader of `norm`, into it, if it adds a residual or is an activation. */
function extend(norm: Norm, node: Node, isReady: (name: string) => boolean): Node | undefined {
  const { residual, activation } = norm.attrs;
  if (activation || !sameShape(node.outputs[0].shape, norm.outputs[0].shape)) return undefined;
  const others = node.inputs.filter((name) => name !== norm.name);
  const adds = node.op === "add" && !residual && isReady(others[0]);
  if (!adds && !isOp(node, ...activations)) return undefined;
  return {
    ...norm,
    name: node.name,
    inputs: [...norm.inputs, ...others],
    attrs: { ...norm.attrs, ...(adds ? { residual: true } : { activation: node.op }) },
    outputs: norm.outputs.with(0, node.outputs[0]),
    fusedFrom: [norm, node].flatMap((each) => each.fusedFrom ?? each.name),
  };
}

/** The fused node stays where the norm was, since its statistics may be read before `node`. */
function fuseForward(graph: Graph): Graph {
  const uses = countUses(graph);
  const known = new Map(
    graph.sources.map((source) => [source.name, { shape: source.shape, position: -1 }]),
  );
  const nodes: Node[] = [];
  for (const node of graph.nodes) {
    let position = nodes.length;
    for (const input of node.inputs) {
      const at = known.get(input)?.position ?? -1;
      const norm = nodes[at];
      if (!isOp(norm, ...norms) || norm.name !== input || uses.get(input) !== 1) continue;
      const fused = extend(norm, node, (name) => {
        const value = known.get(name);
        return !!value && value.position < at && sameShape(value.shape, norm.outputs[0].shape);
      });
      if (!fused) continue;
      nodes[(position = at)] = fused;
      break;
    }
    nodes[position] ??= node;
    for (const { name, shape } of node.outputs) known.set(name, { shape, position });
  }
  return new Graph(withoutDeadNodes({ ...graph, nodes }));
}

/** The backward formula of each rectifier, for its result `y` and the gradient `g` of that. */
const gates: Readonly<Record<"relu" | "relu6", Pattern>> = {
  relu: ["where", ["le", "y", 0], 0, "g"],
  relu6: ["where", ["minimum", ["gt", "y", 0], ["lt", "y", 6]], "g", 0],
};

function fuseGradient(node: OpNode, context: Rewriter): Tensor[] | undefined {
  if (node.op !== "batchNormTrainGrad" || node.attrs.activation) return undefined;
  const [gated, ...others] = node.inputs;
  // The saved mean leads to the forward node. The rectifier must be the one fused into that node.
  const norm = context.producer(others[2]);
  if (norm?.op !== "batchNormTrain") return undefined;
  const { eps, residual, activation } = norm.attrs;
  if (residual || (activation !== "relu" && activation !== "relu6")) return undefined;
  const gate = match(gates[activation], gated, context);
  if (gate?.y !== norm.name || !sameShape(context.value(gate.g).shape, norm.outputs[0].shape))
    return undefined;
  if (!absorbBetween([gate.g, gate.y, ...others], node, context)) return undefined;
  const inputs = context.tensors([gate.g, ...others, norm.inputs[2]]);
  return applyAll(ops.batchNormTrainGrad, inputs, { eps, activation });
}

/** Fuses BatchNorm with the residual and activation after it, and its gradient with theirs. */
export function fuseBatchNormEpilogues(graph: Graph): Graph {
  const hasNorm = graph.nodes.some((node) => isOp(node, ...norms));
  return hasNorm ? rewrite(fuseForward(graph), fuseGradient) : graph;
}
