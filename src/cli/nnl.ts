// An NNL file as the MODEL of a command.

import { formatShape, sizeOf } from "../../kernels/base/shape";
import { formatTable } from "../../kernels/base/table";
import { Module } from "../../layers/module";
import { Parameter } from "../../layers/parameter";
import type { CheckedLayer, Network } from "../formats/nnl/checks";
import { floatTypeOf } from "../formats/nnl/checks/config";
import { formatBytes } from "../formats/nnl/checks/memory";
import { NnlError } from "../formats/nnl/diagnostics";
import { buildModel, readNetwork } from "../formats/nnl/read";
import { placeholder } from "../formats/onnx/export/placeholder";
import type { OpenedModel } from "./opened";

/** Stands for a model whose weights cannot be read. `inspect` is how a user learns what they should be. */
class Unweighted extends Module {
  readonly weights: Parameter[];

  constructor(
    { layers }: Network,
    private readonly problem: NnlError,
  ) {
    super();
    const shapes = layers.flatMap(({ weights }) => Object.entries(weights));
    this.weights = shapes
      .filter(([name]) => !name.startsWith("running_"))
      .map(([, shape]) => new Parameter(placeholder({ shape, dtype: "float32" })));
  }

  forward(): never {
    throw this.problem;
  }
}

function rowOf({ id, type, shape, weights }: CheckedLayer): string[] {
  const shapes = Object.entries(weights);
  const count = shapes.reduce((sum, [, each]) => sum + sizeOf(each), 0);
  const listed = shapes.map(([name, each]) => `${name} ${formatShape(each)}`).join(", ");
  return [id, type, formatShape(shape), listed, count.toLocaleString("en-US")];
}

function describe({ name, version, config, layers, memory }: Network): Omit<OpenedModel, "model"> {
  const { precision, target, align, batch, io } = config;
  const dtype = floatTypeOf(config);
  const [inputs, outputs] = [layers.slice(0, 1), layers.slice(-1)].map(([{ id, shape }]) => [
    { name: id, dtype, shape: [batch, ...shape] },
  ]);
  const header = ["layer", "type", "output shape", "weights", "values"];
  return {
    inputs,
    // A model may be nothing but its input, and the two ends need a name each.
    outputs: layers.length > 1 ? outputs : [{ ...outputs[0], name: `${outputs[0].name}_1` }],
    facts: {
      format: `NNL ${version}`,
      model: name,
      config: `${precision}, target ${target}, batch ${batch}, preprocess ${config.preprocess}`,
      memory: `${formatBytes(memory.weights)} of weights, ${formatBytes(memory.workspace)} of layer outputs`,
    },
    nodes: layers.map((layer) => ({
      type: layer.type,
      inputs: layer.inputs.map(({ id }) => id),
      outputs: [layer.id],
    })),
    table: formatTable(header, layers.map(rowOf), 4),
    settings: { name, target, align, io },
  };
}

export async function openNnl(path: string): Promise<OpenedModel> {
  const checked = await readNetwork(path);
  const description = describe(checked.network);
  try {
    return { ...description, model: await buildModel(checked) };
  } catch (problem) {
    if (!(problem instanceof NnlError)) throw problem;
    return { ...description, model: new Unweighted(checked.network, problem), problem };
  } finally {
    for (const { text } of checked.report.warnings) console.error(text);
  }
}
