// A graph as a C program: the passes, the memory, and a step for each node.

import { byteSizeOf, formatSpec, sizeOf } from "../../kernels/base/shape";
import { roundUp } from "../../kernels/commands/arithmetic";
import type { Graph } from "../../passes/graph/graph";
import { lookUp, type GraphData, type Node } from "../../passes/graph/ir";
import { isOp } from "../../passes/graph/operators";
import { skipUnreadIndices } from "../../passes/plan/indices";
import { ALIGNMENT, layOut, type Home, type Layout } from "../../passes/plan/memory";
import { fixedTensors } from "../../passes/rules/constants";
import { widthsOf, type NamedStep } from "./builds";
import { stepFor } from "./calls";
import { headerOf, type Signature } from "./interface";
import { optimizeForC } from "./prepare";
import type { Operand, Step } from "./step";
import { prefixOf, wordOf } from "./syntax";
import { chooseInstructionSets, type Choice, type Target } from "./targets";
import { sourceOf, type Form } from "./text";
import type { Weight } from "./weights";
import { planWorkspace } from "./workspace";

export interface ProgramOptions {
  /** What the names of the C functions start with. Default `"model"`. */
  readonly name?: string;
  /** Default `"generic"`, which uses AVX2 or NEON where the CPU has it. */
  readonly target?: Target;
  /** The machine to cross-compile for, such as `aarch64-linux-gnu`. */
  readonly targetTriple?: string;
  /** The alignment of the weights and the workspace in bytes, a power of two. Default 64. */
  readonly align?: number;
}

export interface Program extends Signature {
  readonly header: string;
  readonly weights: readonly Weight[];
  readonly weightBytes: number;
  source(form: Form): Iterable<Uint8Array>;
}

/** Winograd's method is given its scratch if that is at most this share of the weights. */
const WINOGRAD_SHARE = 1 / 8;

/** Max pooling needs no room for indices that it does not find. */
function withoutUnreadIndices(graph: GraphData): GraphData {
  const nodes = skipUnreadIndices(graph).nodes.map((node) => {
    const [y, index] = node.outputs;
    const skips = isOp(node, "maxPool") && node.attrs.skipsIndices;
    return skips ? { ...node, outputs: [y, { ...index, shape: [0] }] } : node;
  });
  return { ...graph, nodes };
}

/** The weights that nodes read, and what the prelude makes of them, by name. */
function weightsOf(layout: Layout, graph: Graph): Map<string, Weight> {
  const known = fixedTensors(graph);
  const weights = new Map<string, Weight>();
  for (const input of layout.nodes.flatMap(({ inputs }) => inputs)) {
    const home = lookUp(layout.homes, input);
    if (!("existing" in home) || weights.has(home.existing)) continue;
    const values = known.get(home.existing)?.storage.values;
    if (!values?.length) continue;
    const { name, shape, dtype } = lookUp(layout.values, home.existing);
    const identifier = `w${weights.size}_${wordOf(name)}`;
    weights.set(name, { name, shape, dtype, identifier, values });
  }
  return weights;
}

function describeNode({ name, op, inputs, outputs, fusedFrom }: Node): string {
  const origin = fusedFrom ? `, fused from ${fusedFrom.join(", ")}` : "";
  return `${name} = ${op}(${inputs.join(", ")}): ${formatSpec(outputs[0])}${origin}`;
}

function scratchFor(step: Step | undefined, choice: Choice, weightBytes: number): number {
  if (!step?.scratch) return 0;
  const { scratch, real, winogradScratch = Infinity } = step;
  const isAffordable = real === "float32" && winogradScratch <= WINOGRAD_SHARE * weightBytes;
  const least = Math.max(...widthsOf(choice, real).map(scratch));
  return roundUp(Math.max(least, isAffordable ? winogradScratch : 0), ALIGNMENT);
}

/** Optimizes a graph for inference, and gives its program. No C compiler runs yet. */
export function generate(original: Graph, options: ProgramOptions = {}): Program {
  const graph = optimizeForC(original);
  const { name = "model", target = "generic", targetTriple, align = ALIGNMENT } = options;
  const choice = chooseInstructionSets(target, targetTriple);
  const layout = layOut(withoutUnreadIndices(graph));
  const weights = weightsOf(layout, graph);
  const weightBytes = [...weights.values()].reduce((sum, each) => sum + byteSizeOf(each), 0);
  const inputs = graph.inputs.map(({ name, shape, dtype }) => ({ name, shape, dtype }));
  const inputAt = new Map(inputs.map((input, i) => [input.name, i]));

  const pointerTo = (home: Home): string => {
    if ("offset" in home) return `WORKSPACE(${home.offset})`;
    if ("result" in home) return `OUTPUT(${home.result})`;
    if (inputAt.has(home.existing)) return `INPUT(${inputAt.get(home.existing)})`;
    return lookUp(weights, home.existing).identifier;
  };
  const stepsIn = (homes: ReadonlyMap<string, Home>): (Step | undefined)[] => {
    const operand = (value: string): Operand => {
      const { shape, dtype } = lookUp(layout.values, value);
      const home = sizeOf(shape) > 0 ? lookUp(homes, value) : { offset: 0 };
      return { shape, dtype, pointer: pointerTo(home) };
    };
    return layout.nodes.map((node) => {
      const outputs = node.outputs.map((output) => operand(output.name));
      const isEmpty = outputs.every(({ shape }) => sizeOf(shape) === 0);
      return isEmpty ? undefined : stepFor(node, node.inputs.map(operand), outputs);
    });
  };
  // The steps say what scratch they need, and where the arrays go depends on that.
  const needs = stepsIn(layout.homes).map((step) => scratchFor(step, choice, weightBytes));
  const { homes, scratch, bytes } = planWorkspace(layout, needs);
  const steps = stepsIn(homes).flatMap((step, i): NamedStep | [] => {
    const node = layout.nodes[i];
    const identifier = `step${i}_${wordOf(node.name)}`;
    return step ? { ...step, identifier, about: describeNode(node), region: scratch[i] } : [];
  });
  const lastRead = steps.findLastIndex(({ body }) => /\bINPUT\(/.test(body));
  const firstWrite = steps.findIndex(({ body }) => /\bOUTPUT\(/.test(body));

  const outputs = graph.outputs.map(({ name }, i) => ({ ...layout.results[i], name }));
  const signature = { prefix: prefixOf(name), inputs, outputs, workspaceBytes: bytes };
  const mayOverlap = lastRead < firstWrite;
  const contents = {
    ...signature,
    steps,
    choice,
    align,
    mayOverlap,
    weights: [...weights.values()],
  };
  return {
    ...signature,
    header: headerOf(signature),
    weights: contents.weights,
    weightBytes,
    source: (form) => sourceOf(contents, form),
  };
}
