// Reads every tensor of a model.

import type { Tensor } from "../../../autograd";
import { mismatch, quote } from "../diagnose";
import type { Tensors } from "./parse";
import type * as proto from "./proto/messages";
import { densify, readHeader, toTensor } from "./proto/tensors";
import { dataTypeOfTensor, withDataType } from "./values";

type Stored = proto.TensorProto | proto.SparseTensorProto;

function* inAttributes(attributes: readonly proto.AttributeProto[]): Generator<Stored> {
  for (const { t, sparseTensor, tensors, g } of attributes) {
    if (t) yield t;
    if (sparseTensor) yield sparseTensor;
    yield* tensors;
    if (g) yield* inGraph(g);
  }
}

function* inGraph(graph: proto.GraphProto): Generator<Stored> {
  yield* graph.initializer;
  yield* graph.sparseInitializer;
  for (const { attribute } of graph.node) yield* inAttributes(attribute);
}

function* inModel({ graph, functions }: proto.ModelProto): Generator<Stored> {
  if (graph) yield* inGraph(graph);
  for (const { node, attributeProto } of functions) {
    yield* inAttributes([...attributeProto, ...node.flatMap(({ attribute }) => attribute)]);
  }
}

export async function readTensors(file: string, model: proto.ModelProto): Promise<Tensors> {
  const readDense = async (message: proto.TensorProto): Promise<Tensor> => {
    const name = `${file}: tensor ${quote(message.name)}`;
    return withDataType(toTensor(name, message), readHeader(name, message).type);
  };
  const readSparse = async ({
    values,
    indices,
    dims,
  }: proto.SparseTensorProto): Promise<Tensor> => {
    const name = `${file}: sparse tensor ${quote(values?.name ?? "")}`;
    if (!values || !indices) throw mismatch(name, "values and indices", "not both");
    const given = await readDense(values);
    const dense = densify(name, dims, given, await readDense(indices));
    return withDataType(dense, dataTypeOfTensor(given));
  };
  const tensors = new Map<Stored, Tensor>();
  for (const message of inModel(model)) {
    tensors.set(message, await ("dataType" in message ? readDense(message) : readSparse(message)));
  }
  return tensors;
}
