// Turns the nodes of a graph into layers, for one choice of how the file takes its input.

import type { Tensor } from "../../../../autograd";
import { isFloat } from "../../../../kernels/base/dtype";
import { sameShape, type Shape } from "../../../../kernels/base/shape";
import { withoutDeadNodes, type Node } from "../../../../passes/graph/ir";
import { replay } from "../../../../passes/graph/run";
import { Misfit } from "../checks/layer-types";
import type { Traced } from "./traced";
import { layerOf, layersUpTo, Refusal, type Layer } from "./network";
import { translations } from "./operators";
import { layout } from "./operators/layout";
import { channelsAt, Signal, type NnlValue } from "./signal";

/** Why NNL has no such operator, where there is something to say. */
const advice = new Map([
  ["logSoftmax", "NNL has no logarithm. Export the model without it, or with softmax"],
  ["gelu", 'NNL has no erf. GELU with approximate: "tanh" can be written'],
  ["argmax", "NNL computes only with floats. Export the scores"],
]);

/** What is left to translate of a model, once all that does not depend on its input is computed. */
export interface Program {
  readonly nodes: readonly Node[];
  readonly constants: ReadonlyMap<string, Tensor>;
  readonly output: string;
  readonly enclosing: Traced["enclosing"];
}

/** `x.max(dim)` gathers at an argmax, and a cast after ONNX's rounding changes no value. */
function simplified(node: Node, producers: ReadonlyMap<string, Node>): Node {
  const [x, index] = node.inputs;
  if (node.op === "cast" && producers.get(x)?.op === "levels") return { ...node, op: "clone" };
  const view = node.op === "gather" ? producers.get(index) : undefined;
  const search = view?.op === "reshape" ? producers.get(view.inputs[0]) : view;
  const isExtreme = search?.op === "argmax" || search?.op === "argmin";
  if (!isExtreme || search.inputs[0] !== x || search.attrs.dim !== node.attrs.dim) return node;
  const op = search.op === "argmax" ? "amax" : "amin";
  return { ...node, op, inputs: [x], attrs: { dims: [node.attrs.dim] } };
}

export function programOf({ graph, wholes, enclosing }: Traced): Program {
  const constants = new Map<string, Tensor>();
  for (const source of graph.sources)
    if ("tensor" in source) constants.set(source.name, source.tensor);
  const producers = new Map<string, Node>();
  for (const node of graph.nodes) {
    if (node.inputs.every((name) => constants.has(name))) replay([node], constants);
    else producers.set(node.name, simplified(wholes.get(node.name) ?? node, producers));
  }
  const { nodes } = withoutDeadNodes({ ...graph, nodes: [...producers.values()] });
  return { nodes, constants, output: graph.outputs[0].value, enclosing };
}

export interface Translated {
  /** A line for each node that was refused. */
  readonly problems: readonly string[];
  /** How many nodes were refused, or could not be tried after those. */
  readonly failures: number;
  readonly output?: Signal;
}

/** The path of a node's module. Exporters of ONNX write one like "/features/features.0/Conv". */
function originOf({ name }: Node): string {
  const steps = name
    .slice(0, Math.max(name.lastIndexOf("."), 0))
    .split("/")
    .filter(Boolean);
  const modules = steps.length > 1 ? steps.slice(0, -1) : steps;
  return modules.filter((step, i) => !modules[i + 1]?.startsWith(`${step}.`)).join(".");
}

/** Notes on the layers that were made for a node where they come from. */
function attribute(layer: Layer, node: Node): void {
  const origin = originOf(node);
  for (const made of layersUpTo(layer, (each) => each.origin !== undefined)) made.origin = origin;
}

/** What can stand for the result of a refused node, so that the nodes after it are checked too. */
function standIn(operands: readonly (NnlValue | undefined)[], shape: Shape): Signal | undefined {
  const like = operands.find((each) => each instanceof Signal && sameShape(each.shape, shape));
  if (like instanceof Signal) return like;
  if ((shape.length !== 2 && shape.length !== 4) || shape[0] !== 1 || shape.includes(0))
    return undefined;
  const settings = { shape: [...shape.slice(2), shape[1]] };
  return new Signal(layerOf({ type: "Input", settings }, []), channelsAt(shape, 1));
}

/** It goes on after a refusal, to find the others, but gives up at `limit` failures. */
export function translate(program: Program, input: Signal, limit: number): Translated {
  const values = new Map<string, NnlValue>([...program.constants, ["input", input]]);
  const refusals = new Map<string, string>();
  let failures = 0;
  const refuse = (node: Node, reason: string): void => {
    const { name, op } = program.enclosing.get(node.name) ?? node;
    if (!refusals.has(name)) refusals.set(name, `"${name}" (${op}): ${reason}`);
  };
  const run = (node: Node, operands: readonly (NnlValue | undefined)[]): Signal | undefined => {
    const translation = translations.get(node.op);
    if (!translation) throw new Refusal(advice.get(node.op) ?? "NNL has nothing that computes it");
    if (operands.includes(undefined)) return undefined;
    const [{ shape, dtype }] = node.outputs;
    if (!isFloat(dtype) && (node.op === "cast" || !Object.hasOwn(layout, node.op))) {
      throw new Refusal(`NNL computes only with floats, and this gives ${dtype}`);
    }
    return translation(operands as NnlValue[], { node, attrs: node.attrs, shape });
  };
  for (const node of program.nodes) {
    const [{ name, shape }] = node.outputs;
    const operands = node.inputs.map((each) => values.get(each));
    let result: Signal | undefined;
    try {
      result = run(node, operands);
    } catch (error) {
      if (error instanceof Misfit) refuse(node, `its layer in NNL ${error.message}`);
      else if (error instanceof Refusal) refuse(node, error.message);
      else throw error;
    }
    if (!result && ++failures >= limit) break;
    result ??= standIn(operands, shape);
    if (!result) continue;
    attribute(result.layer, node);
    values.set(name, result);
  }
  const output = values.get(program.output);
  const problems = [...refusals.values()];
  return {
    problems,
    failures,
    output: failures === 0 && output instanceof Signal ? output : undefined,
  };
}
