// Decides which of a model's tensors are parameters, which are buffers, and which stay constants.

import type { Tensor } from "../../../autograd";
import { isFloat } from "../../../kernels/base/dtype";
import { Buffer, Parameter } from "../../../layers/parameter";
import { thawingOf } from "../../../layers/state-dict";
import { mismatch } from "../../io/diagnose";
import { tieExpanded } from "./expanded";
import { isMask, isUniform, sinusoidsAmong } from "./fixed";
import {
  countReads,
  graphsIn,
  mapGraphs,
  mapInitializers,
  subgraphsOf,
  type OnnxGraph,
  type OnnxNode,
} from "./graph";
import { looksLearned, separateNumbers } from "./learned";
import { separateCopies, type Copy } from "./merged";
import { thawed } from "./thaw";
import { dataTypeOfTensor, withDataType } from "./values";

type Slots = ReadonlyMap<string, readonly number[]>;

const slots = (table: Record<string, readonly number[]>): Slots =>
  new Map(
    Object.entries(table).flatMap(([types, inputs]) =>
      types.split(" ").map((type) => [type, inputs] as const),
    ),
  );

/** The inputs that are settings, or that no gradient reaches. */
const settingSlots = slots({
  "Shape Size Equal Less LessOrEqual Greater GreaterOrEqual ArgMax ArgMin IsNaN IsInf": [0, 1],
  "Range NonZero NonMaxSuppression EyeLike RandomNormalLike RandomUniformLike": [0, 1, 2, 3, 4],
  "Resize Upsample Clip Pad Pow Dropout OneHot CastLike RotaryEmbedding RoiAlign": [1, 2, 3],
  "QuantizeLinear DequantizeLinear QLinearConv QLinearMatMul": [1, 2, 4, 6],
  QGemm: [1, 4, 7],
  "DynamicQuantizeMatMul MatMulIntegerToFloat MatMulNBits": [2, 3],
  "NegativeLogLikelihoodLoss SoftmaxCrossEntropyLoss STFT": [2],
  BatchNormalization: [3, 4],
});

/** The inputs that are weights even with a single element. */
const weightSlots = slots({
  "Conv ConvTranspose Gemm MatMul PRelu": [1, 2],
  "BatchNormalization InstanceNormalization GroupNormalization": [1, 2],
  "LayerNormalization RMSNormalization": [1, 2],
  "RNN GRU LSTM": [1, 2, 3],
});

const WEIGHT_NAME = /(weight|bias|gamma|beta|\.[wb]_\d+)$/;

const BUFFER_NAME = /(inv_freq|_buffer)$/;

/** What PyTorch's first exporter calls the tensors that `forward` makes, such as a zero state. */
const LITERAL_NAME = /\/Constant(_\d+)?_output_0$/;

/** What its second exporter calls the tensors that it adds itself. */
const MADE_UP_NAME = /^val_\d+$/;

/** A small file could otherwise ask for any number of copies of its largest tensor. */
const MAX_COPIED_ELEMENTS = 2 ** 28;

function copier(file: string): Copy {
  let elements = 0;
  return (tensor) => {
    if ((elements += tensor.numel()) > MAX_COPIED_ELEMENTS) {
      throw mismatch(file, "at most 2^28 elements in copies of shared tensors", "more");
    }
    return withDataType(tensor.clone(), dataTypeOfTensor(tensor));
  };
}

const isStandard = (node: OnnxNode, type: string): boolean => node.type === type && !node.domain;

const slotsIn = (table: Slots, { domain, type }: OnnxNode): readonly number[] =>
  ((!domain || domain === "com.microsoft") && table.get(type)) || [];

/** Adds to `reached` each value that a gradient of the outputs can reach. */
function followGradients(graph: OnnxGraph, reached: Set<string>): Set<string> {
  for (const { name } of graph.outputs) reached.add(name);
  for (const node of graph.nodes.toReversed()) {
    if (!node.outputs.some((name) => name && reached.has(name))) continue;
    const settings = slotsIn(settingSlots, node);
    node.inputs.forEach((name, index) => settings.includes(index) || reached.add(name));
    for (const subgraph of subgraphsOf(node)) followGradients(subgraph, reached);
  }
  return reached;
}

/**
 * Takes out what an export in training mode fixed, so that BatchNorm and Dropout follow the module.
 * Statistics that several nodes share, because they happened to be equal, are copied for each.
 */
function followModes(graph: OnnxGraph, stored: ReadonlySet<string>, copy: Copy): OnnxGraph {
  const reads = countReads(graph);
  const initializers = new Map(graph.initializers);
  const ownCopy = (name: string, base: string): string => {
    const [tensor, count] = [graph.initializers.get(name), reads.get(name) ?? 0];
    if (!tensor || count < 2) return name;
    reads.set(name, count - 1);
    let fresh = base;
    for (let i = initializers.size; reads.has(fresh) || initializers.has(fresh); i++) {
      fresh = `${base}_${i}`;
    }
    initializers.set(fresh, copy(tensor));
    return fresh;
  };
  const nodes = graph.nodes.map((node): OnnxNode => {
    const { name, inputs, outputs } = node;
    if (isStandard(node, "Dropout") && stored.has(inputs[2])) {
      return { ...node, inputs: inputs.slice(0, inputs[1] ? 2 : 1) };
    }
    if (!isStandard(node, "BatchNormalization")) return node;
    if (outputs.slice(1).some((output) => reads.has(output))) return node;
    return {
      ...node,
      inputs: inputs.map((input, i) =>
        i < 3 ? input : ownCopy(input, `${name}.running_${i === 3 ? "mean" : "var"}`),
      ),
      outputs: outputs.slice(0, 1),
      attributes: new Map([...node.attributes].filter(([key]) => key !== "training_mode")),
    };
  });
  return { ...graph, initializers, nodes };
}

/**
 * `graph` with a `Parameter` for each single number that was learned. `reached` has the values that a
 * gradient reaches.
 */
function withLearnedNumbers(
  graph: OnnxGraph,
  producer: string,
  reached: ReadonlySet<string>,
  copy: Copy,
): OnnxGraph {
  const { parameters, nodes } = graph;
  // An exponent can be learned, as in GeM pooling. So can a limit, but only a file's word shows that.
  const settings = new Set(
    nodes.flatMap((node) =>
      isStandard(node, "Pow") || (parameters && isStandard(node, "Clip")) ? node.inputs : [],
    ),
  );
  const isLearned = ([name, tensor]: [string, Tensor]): boolean => {
    if (!isFloat(tensor.dtype) || isMember(tensor)) return false;
    if (parameters && producer !== "pytorch") return parameters.has(name);
    if (tensor.numel() !== 1 || !(reached.has(name) || settings.has(name))) return false;
    return parameters?.has(name) ?? (producer === "pytorch" && looksLearned(name, tensor));
  };
  const learned = new Set([...graph.initializers].filter(isLearned).map(([name]) => name));
  if (learned.size === 0) return graph;
  const separated = separateNumbers(graph, learned, copy);
  const entries = Array.from(separated.initializers, ([name, tensor]): [string, Tensor] => [
    name,
    learned.has(name) ? thawed(tensor, "importer") : tensor,
  ]);
  return { ...separated, initializers: new Map(entries) };
}

/** `graph` with a `Parameter` for each weight, and a `Buffer` for each running statistic. */
export function withWeights(file: string, given: OnnxGraph, producer: string): OnnxGraph {
  const copy = copier(file);
  const stored = new Set(graphsIn(given).flatMap(({ initializers }) => [...initializers.keys()]));
  const graph = mapGraphs(producer === "pytorch" ? separateCopies(given, copy) : given, (each) =>
    followModes(each, stored, copy),
  );
  const nodes = graphsIn(graph).flatMap((each) => each.nodes);
  const inputsAt = (pick: (node: OnnxNode) => readonly number[]): Set<string> =>
    new Set(nodes.flatMap((node) => pick(node).map((index) => node.inputs[index])));
  const statistics = inputsAt((node) => (isStandard(node, "BatchNormalization") ? [3, 4] : []));
  const factors = inputsAt((node) => slotsIn(weightSlots, node));
  // PyTorch's second exporter makes up a weight and a bias for a norm that has none.
  const fillers = inputsAt(({ type, inputs }) =>
    type.endsWith("Normalization") ? [1, 2].filter((i) => MADE_UP_NAME.test(inputs[i])) : [],
  );
  // It also keeps the mask of an attention that hides nothing, and the numbers that fill slices.
  const logits = inputsAt((node) => (isStandard(node, "Softmax") ? [0] : []));
  const blanks = inputsAt((node) => {
    if (isStandard(node, "ScatterND")) return [0, 2];
    return isStandard(node, "Add") && logits.has(node.outputs[0]) ? [0, 1] : [];
  });
  // Dynamic quantization multiplies the scale of an input by that of the weights.
  const inputScales = new Set(
    nodes.flatMap((node) => (isStandard(node, "DynamicQuantizeLinear") ? [node.outputs[1]] : [])),
  );
  const scales = inputsAt((node) =>
    isStandard(node, "Mul") && inputScales.has(node.inputs[0]) ? [1] : [],
  );
  const reached = followGradients(graph, new Set());
  const tables = sinusoidsAmong(
    graphsIn(graph)
      .flatMap(({ initializers }) => [...initializers])
      .flatMap(([name, tensor]) => (isFloat(tensor.dtype) && !factors.has(name) ? [tensor] : [])),
  );

  const classify = (name: string, tensor: Tensor): Tensor => {
    if (!isFloat(tensor.dtype)) return tensor;
    if (statistics.has(name)) return new Buffer(tensor);
    if (!reached.has(name) || fillers.has(name) || scales.has(name) || LITERAL_NAME.test(name))
      return tensor;
    if (tables.has(tensor) || BUFFER_NAME.test(name)) return new Buffer(tensor);
    if (factors.has(name)) return new Parameter(tensor);
    // A name settles it only for a vector or a matrix, since GPT-2 calls its mask a bias.
    const isNamed = WEIGHT_NAME.test(name);
    if (isNamed && tensor.ndim <= 2) return new Parameter(tensor);
    const isBlank = blanks.has(name) && MADE_UP_NAME.test(name) && isUniform(tensor);
    const isWeight = (isNamed || tensor.numel() > 1) && !isMask(tensor) && !isBlank;
    return isWeight ? new Parameter(tensor) : tensor;
  };
  // Calls of a function that are given one tensor as an attribute share it.
  const made = new Map<Tensor, Tensor>();
  const classified = mapInitializers(graph, (name, tensor) => {
    const member = classify(name, tensor);
    if (member === tensor) return tensor;
    if (!made.has(tensor)) made.set(tensor, withDataType(member, dataTypeOfTensor(tensor)));
    return made.get(tensor) ?? member;
  });
  if (producer === "pytorch") tieExpanded(classified, factors);
  return withLearnedNumbers(classified, producer, reached, copy);
}

export function isMember(tensor: Tensor | undefined): tensor is Parameter | Buffer {
  return tensor instanceof Parameter || tensor instanceof Buffer;
}

/** Whether `tensor` is a parameter that a saved state dict may lack. */
export const wasConstant = (tensor: Tensor): boolean => thawingOf(tensor)?.constant !== undefined;

/**
 * The parameters and buffers, under the names that the file gives them. Those that were constants come
 * last, so that the others keep their keys and positions.
 */
export function membersOf(graph: OnnxGraph): Map<string, Parameter | Buffer> {
  const members = new Map<string, Parameter | Buffer>();
  const stored = graphsIn(graph).flatMap(({ initializers }) => [...initializers]);
  stored.sort(([, a], [, b]) => Number(wasConstant(a)) - Number(wasConstant(b)));
  for (const [name, tensor] of stored) {
    if (!isMember(tensor)) continue;
    // Two subgraphs may use one name.
    let key = name;
    for (let i = members.size; members.has(key); i++) key = `${name}_${i}`;
    members.set(key, tensor);
  }
  return members;
}

/**
 * Other names for parameters, since exporters give those that they transposed or fused names such
 * as `onnx::MatMul_7`. The node `/a/b/MatMul` gives `a.b.MatMul`, and a bias `a.b.bias` that is
 * added to its result gives `a.b.weight`.
 */
export function aliasesOf({ nodes, initializers }: OnnxGraph): [string, Parameter][] {
  const biases = new Map<string, string>();
  for (const { inputs } of nodes.filter((node) => isStandard(node, "Add"))) {
    const slot = inputs.findIndex((name) => name.endsWith("bias") && initializers.has(name));
    if (slot >= 0) biases.set(inputs[1 - slot], inputs[slot]);
  }
  return nodes.flatMap((node) => {
    const names = [node.name.replace(/^\//, "").replaceAll("/", ".")];
    const bias = isStandard(node, "MatMul") && biases.get(node.outputs[0]);
    if (bias) names.push(bias.replace(/bias$/, "weight"));
    const read = node.inputs.map((name) => initializers.get(name));
    return read
      .filter((tensor) => tensor instanceof Parameter)
      .flatMap((parameter) => names.map((name): [string, Parameter] => [name, parameter]));
  });
}
