// Algebraic identities. Each holds for NaN and infinity too, so `x * 0` and `x - x` are not here.

import { apply, asTensor } from "../../autograd";
import { isFloat } from "../../kernels/base/dtype";
import { sameShape } from "../../kernels/base/shape";
import type { Graph } from "../graph/graph";
import { isElementwise, opOf, type GraphData, type Node } from "../graph/ir";
import type { Rewriter, Rule } from "../graph/rewrite";
import { rewrite, ruleOf, type Identity } from "./match";

const roundings = ["floor", "ceil", "round", "trunc"];

const identities: Identity[] = [
  [["clone", "x"], "x"],
  [["cast", "x"], "x"],
  [["expand", "x"], "x"],
  [["mul", "x", 1], "x"],
  [["div", "x", 1], "x"],
  [["pow", "x", 1], "x"],
  [["mul", "x", -1], ({ x }) => x.neg()],
  [["neg", ["neg", "x"]], "x"],
  [["add", "x", ["neg", "y"]], ({ x, y }) => x.sub(y)],
  [["sub", "x", ["neg", "y"]], ({ x, y }) => x.add(y)],
  [["maximum", "x", "x"], "x"],
  [["minimum", "x", "x"], "x"],
  [["where", 1, "x", "y"], "x"],
  [["where", 0, "x", "y"], "y"],
  [["where", "condition", "x", "x"], "x"],
];

/** Adding zero changes one thing: -0 becomes 0. */
const zeroIdentities: Identity[] = [
  [["add", "x", 0], "x"],
  [["sub", "x", 0], "x"],
];

/** Each function changes nothing when it follows one of those listed: `relu(abs(x))` is `abs(x)`. */
const redundantAfter: Readonly<Record<string, readonly string[]>> = {
  relu: ["relu", "abs"],
  abs: ["abs", "relu"],
  sign: ["sign"],
  detach: ["detach"],
  ...Object.fromEntries(roundings.map((name) => [name, [...roundings, "sign"]])),
};

/** The values in which -0 and 0 can lead to different results, such as a divisor and its inputs. */
function signSensitive(graph: GraphData): Set<string> {
  const sensitive = new Set<string>();
  for (const { op, inputs, outputs } of graph.nodes.toReversed()) {
    const passesOn = outputs.some(({ name }) => sensitive.has(name));
    const decisive =
      passesOn || ["atan2", "pow", "fused"].includes(op) ? inputs : op === "div" ? [inputs[1]] : [];
    decisive.forEach((name) => sensitive.add(name));
  }
  return sensitive;
}

/** Has an elementwise node broadcast an operand itself, instead of reading an expanded copy. */
function withoutExpansion(node: Node, context: Rewriter): ReturnType<Rule> {
  if (!isElementwise(node.op)) return undefined;
  const isExpanded = (name: string): boolean =>
    ["expand", "full"].includes(context.producer(name)?.op ?? "");
  if (!node.inputs.some(isExpanded)) return undefined;
  const inputs = node.inputs.map((name) => {
    const producer = context.producer(name);
    if (producer?.op === "full") return asTensor(producer.attrs.value, producer.outputs[0].dtype);
    return context.tensor(producer?.op === "expand" ? producer.inputs[0] : name);
  });
  const { shape } = node.outputs[0];
  const result = apply(opOf(node), inputs, node.attrs);
  return sameShape(result.shape, shape) ? result : result.expand(shape);
}

/** Removes operations that change nothing, such as `x * 1` and `relu(relu(x))`. */
export function simplifyAlgebra(graph: Graph): Graph {
  const [exact, zeros] = [identities, zeroIdentities].map(ruleOf);
  const sensitive = signSensitive(graph);
  return rewrite(graph, (node, context) => {
    const [input] = node.inputs;
    const inner = context.producer(input);
    if (!isFloat(node.outputs[0].dtype)) {
      // Integers wrap around, so that even `abs` may give a negative number.
      if (roundings.includes(node.op)) return input;
    } else if (redundantAfter[node.op]?.includes(inner?.op ?? "")) {
      return input;
    } else if (node.op === "abs" && inner?.op === "neg") {
      return context.tensor(inner.inputs[0]).abs();
    }
    return (
      exact(node, context) ??
      (sensitive.has(node.name) ? undefined : zeros(node, context)) ??
      withoutExpansion(node, context)
    );
  });
}
