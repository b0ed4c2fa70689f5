// A TensorFlow graph as nodes for the interpreter of imported models, and the part that a call needs.

import type { Tensor } from "../../../autograd";
import { ArgumentError, FileError } from "../../../kernels/base/errors";
import { mismatch, quote } from "../../io/diagnose";
import type { OnnxGraph, OnnxNode, ValueInfo } from "../onnx/graph";
import { NodeSettings } from "../onnx/operator";
import { bindForeign, checkLacks, lackOfFeature } from "../onnx/registry";
import { connect } from "../onnx/sort";
import { isElementType, type GraphDef, type NodeDef } from "./graph-def";
import { operators } from "./ops";
import { withWeights } from "./weights";

const MAX_OUTPUTS = 2 ** 16;
const MAX_FURTHER_OUTPUTS = 2 ** 20;
const MAX_SUGGESTED = 8;

/** Nothing is fetched from these, though nothing may read them either. */
const NO_RESULT = /^(Const|Placeholder.*|NoOp|Assert|SaveV2|RestoreV2|Assign.*)$/;

/** The first output of a node has the node's own name. */
export const valueName = (reference: string): string => reference.replace(/:0$/, "");

const nodeName = (reference: string): string => reference.replace(/^\^|:\d+$/g, "");

function outputCount({ op, inputs, attributes }: NodeDef): number {
  if (op === "IdentityN") return inputs.filter((input) => !input.startsWith("^")).length;
  if (/^(Split|Unpack)/.test(op))
    return Number((attributes.get("num_split") ?? attributes.get("num"))?.value);
  return /^(TopKV2|Switch)$/.test(op) ? 2 : 1;
}

/** Binds `node` to its operator, if there is one. */
function bound(node: OnnxNode): OnnxNode {
  const operator = operators.get(node.type);
  return operator ? bindForeign(node, operator) : node;
}

function nodeOf(file: string, definition: NodeDef): OnnxNode {
  const { name, op: type, attributes } = definition;
  const count = outputCount(definition);
  if (!(count >= 1 && count <= MAX_OUTPUTS))
    throw mismatch(file, `1 to ${MAX_OUTPUTS} outputs of ${quote(name)}`, String(count));
  const inputs = definition.inputs.filter((input) => !input.startsWith("^")).map(valueName);
  const outputs = Array.from({ length: count }, (_, i) => (i === 0 ? name : `${name}:${i}`));
  return bound({ name, type, domain: "tensorflow", version: 1, inputs, outputs, attributes });
}

function inputOf({ name, attributes }: OnnxNode): ValueInfo {
  const [type, shape] = [String(attributes.get("dtype")?.value), attributes.get("shape")];
  if (!isElementType(type)) return { name };
  // Before TensorFlow 1.2, an unknown shape was written as a scalar's.
  const axes = shape?.kind === "ints" && shape.value.length > 0 ? shape.value : undefined;
  return {
    name,
    type: { kind: "tensor", type, shape: axes?.map((size) => (size < 0 ? null : Number(size))) },
  };
}

function lackOf(node: OnnxNode): string | undefined {
  const operator = operators.get(node.type);
  if (operator) return lackOfFeature(node.type, operator, new NodeSettings(node));
  if (node.type === "Const") return `Const of ${String(node.attributes.get("dtype")?.value)}`;
  return /^(Variable|VarHandleOp|ReadVariableOp)/.test(node.type)
    ? `${node.type}: the graph is not frozen`
    : node.type;
}

export class Network {
  private readonly nodes = new Map<string, OnnxNode>();
  private readonly constants: ReadonlyMap<string, Tensor>;

  constructor(
    private readonly file: string,
    readonly definition: GraphDef,
  ) {
    let further = 0;
    for (const each of definition.nodes) {
      // A node of a few bytes may declare thousands of outputs.
      if ((further += outputCount(each) - 1) > MAX_FURTHER_OUTPUTS)
        throw mismatch(file, "at most 2^20 outputs besides the first of each node", "more");
      if (this.nodes.has(each.name))
        throw mismatch(file, `one node named ${quote(each.name)}`, "two");
      this.nodes.set(each.name, nodeOf(file, each));
    }
    const initializers = new Map(
      definition.nodes.flatMap(({ name, value }) => (value ? [[name, value]] : [])),
    );
    // A loop is a cycle through NextIteration. It cannot run, but the nodes outside it can.
    const nodes = [...this.nodes.values()].filter(
      ({ name, type }) => !initializers.has(name) && type !== "NextIteration",
    );
    this.constants = withWeights(
      connect(file, { name: "", inputs: [], outputs: [], initializers, nodes }).nodes,
      initializers,
    );
  }

  /** Those of the file's signature, or else the nodes that nothing reads. */
  get defaultOutputs(): readonly string[] {
    const { nodes, outputs } = this.definition;
    const read = new Set(nodes.flatMap(({ inputs }) => inputs.map(nodeName)));
    return (
      outputs ??
      nodes.filter(({ name, op }) => !read.has(name) && !NO_RESULT.test(op)).map(({ name }) => name)
    );
  }

  private checkName(reference: string): string {
    const name = valueName(reference);
    if (this.nodes.get(nodeName(name))?.outputs.includes(name)) return name;
    const all = [...this.nodes.keys()];
    const similar = all.filter((each) => each.toLowerCase().includes(nodeName(name).toLowerCase()));
    const shown = (similar.length > 0 ? similar : all).slice(-MAX_SUGGESTED).map(quote).join(", ");
    throw new ArgumentError(
      `${this.file} has no node ${quote(reference)}. ${similar.length > 0 ? "Did you mean" : "Its last are"} ${shown}.`,
    );
  }

  /** What computes `fetches` from `feeds`, and from any other placeholders that it takes. */
  partFor(feeds: readonly string[], fetches: readonly string[]): Omit<OnnxGraph, "captures"> {
    const [fed, outputs] = [feeds, fetches].map((names) =>
      names.map((name) => this.checkName(name)),
    );
    if (outputs.length === 0) throw mismatch(this.file, "a node that gives an output", "none");
    const needed = new Set(outputs);
    const running = new Set<OnnxNode>();
    for (const value of needed) {
      if (fed.includes(value) || this.constants.has(value)) continue;
      const node = this.nodes.get(nodeName(value));
      if (!node)
        throw new FileError(`${this.file}: a node reads ${quote(value)}, which is missing.`);
      running.add(node);
      for (const input of node.inputs) needed.add(input);
    }
    const nodes = [...this.nodes.values()].filter((node) => running.has(node));
    const inputs = [
      ...fed,
      ...nodes.filter(({ type }) => type === "Placeholder").map(({ name }) => name),
    ];
    const computed = nodes
      .filter(({ type }) => type !== "Placeholder")
      .map((node) => {
        if (!node.outputs.some((name) => fed.includes(name))) return node;
        const kept = node.outputs.map((name) => (fed.includes(name) ? "" : name));
        return bound({ ...node, outputs: kept });
      });
    return {
      name: "",
      inputs: inputs.map((name) => {
        const node = this.nodes.get(name);
        return node?.type.startsWith("Placeholder") ? inputOf(node) : { name };
      }),
      outputs: outputs.map((name) => ({ name })),
      initializers: new Map(
        [...this.constants].filter(([name]) => needed.has(name) && !fed.includes(name)),
      ),
      nodes: computed,
    };
  }

  /** Such a part, sorted, once it is sure that every node has an operator. */
  runnable(part: Omit<OnnxGraph, "captures">): OnnxGraph {
    checkLacks(
      this.file,
      part.nodes,
      lackOf,
      "Name other outputs, to run only the nodes before these.",
    );
    const graph = connect(this.file, part);
    if (graph.captures.length === 0) return graph;
    throw new FileError(
      `${this.file}: a node reads the output ${quote(graph.captures[0])}, which is not computed.`,
    );
  }
}
