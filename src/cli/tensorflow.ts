// A TensorFlow graph as the MODEL of a command.

import { basename, dirname, parse, resolve } from "node:path";
import { GradsmithError } from "../../kernels/base/errors";
import { formatTable } from "../../kernels/base/table";
import { declarationsOf } from "../formats/onnx/export/placeholder";
import { TensorFlowModel } from "../formats/tensorflow/model";
import { readNetwork } from "../formats/tensorflow/read";
import type { OpenedModel } from "./opened";

export async function openTensorFlow(path: string): Promise<OpenedModel> {
  const network = await readNetwork("gradsmith", path);
  const part = network.partFor([], network.defaultOutputs);
  let [graph, problem] = [
    { ...part, captures: [] as readonly string[] },
    undefined as GradsmithError | undefined,
  ];
  try {
    graph = network.runnable(part);
  } catch (error) {
    if (!(error instanceof GradsmithError)) throw error;
    problem = error;
  }
  const { format, nodes } = network.definition;
  const rows = nodes.map(({ name, op, inputs }) => [op, name, inputs.join(", ")]);
  const isPlainName = /^model\.json$/i.test(basename(path));
  return {
    model: new TensorFlowModel(network, graph),
    inputs: declarationsOf(graph.inputs),
    outputs: declarationsOf(graph.outputs),
    knowsInputs: true,
    facts: { format },
    settings: { name: parse(isPlainName ? dirname(resolve(path)) : path).name },
    nodes: graph.nodes,
    table: formatTable(["operation", "name", "inputs"], rows, 3),
    problem,
  };
}
