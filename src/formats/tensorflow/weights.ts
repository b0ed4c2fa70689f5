// Decides which constants are parameters. Freezing leaves no mark on them, so their use has to tell.

import type { Tensor } from "../../../autograd";
import { isFloat } from "../../../kernels/base/dtype";
import { Buffer, Parameter } from "../../../layers/parameter";
import type { OnnxNode } from "../onnx/graph";

/** The inputs that are weights. */
const weightSlots: readonly (readonly [ops: RegExp, slots: readonly number[]])[] = [
  [/^_?Fused(Conv2D|MatMul|Depthwise)/, [1, 2, 3]],
  [/^(Conv[23]D|DepthwiseConv|BiasAdd|Prelu)/, [1]],
  [/^((Batch)?MatMul|Einsum)/, [0, 1]],
  [/^FusedBatchNorm/, [1, 2]],
  [/^(Resource)?Gather(V2)?$/, [0]],
];

/** A weight is still one after these. */
const KEEPING = /^(Identity|Cast|Reshape|ExpandDims|Squeeze|Transpose|Neg|Tile|BroadcastTo)$/;
const ARITHMETIC = /^(Add(V2|N)?|Sub|Mul)$/;

/** What a variable is called once it is frozen. */
const VARIABLE_NAME =
  /(resource|ReadVariableOp(_\d+)?|kernel|weights?|bias(es)?|gamma|beta|embeddings?)$/;
const STATISTIC_NAME = /moving_(mean|variance)$/;

/** The constants that are running statistics: of the fused operator, or of its formula written out. */
function statisticsAmong(
  nodes: readonly OnnxNode[],
  originOf: (value: string) => string,
  producers: ReadonlyMap<string, OnnxNode>,
): Set<string> {
  const isMadeBy =
    (type: string) =>
    (value: string): boolean =>
      producers.get(value)?.type === type;
  const isScale = (value: string): boolean =>
    isMadeBy("Mul")(value) && Boolean(producers.get(value)?.inputs.some(isMadeBy("Rsqrt")));
  const used = nodes.flatMap(({ type, inputs }) => {
    if (type.startsWith("FusedBatchNorm")) return inputs.slice(3);
    if (type === "Rsqrt" || type === "Sqrt")
      return [
        ...inputs,
        ...(producers.get(inputs[0])?.type.startsWith("Add")
          ? (producers.get(inputs[0])?.inputs ?? [])
          : []),
      ];
    return type === "Mul" && inputs.some(isScale) ? inputs : [];
  });
  return new Set(used.map(originOf));
}

/** `constants` with a `Parameter` for each weight, and a `Buffer` for each running statistic. `nodes` are sorted. */
export function withWeights(
  nodes: readonly OnnxNode[],
  constants: ReadonlyMap<string, Tensor>,
): Map<string, Tensor> {
  const producers = new Map(nodes.map((node) => [node.name, node]));
  const origins = new Map<string, string>();
  const originOf = (value: string): string => origins.get(value) ?? value;
  const weights = new Set<string>();
  // What scales or shifts the input before any layer only prepares it, unless it was a variable.
  const afterLayer = new Set<string>();
  for (const { name, type, inputs, outputs } of nodes) {
    if (KEEPING.test(type)) origins.set(name, originOf(inputs[0]));
    const slots = weightSlots.find(([ops]) => ops.test(type))?.[1] ?? [];
    const follows = inputs.some((input) => afterLayer.has(input));
    const own = inputs.map(originOf).filter((origin, slot) => {
      const constant = constants.get(origin);
      if (!constant || !isFloat(constant.dtype)) return false;
      const isVariable = constant.ndim > 0 && VARIABLE_NAME.test(origin);
      const isVector = constant.numel() > 1 && constant.numel() === constant.shape.at(-1);
      return (
        slots.includes(slot) || (ARITHMETIC.test(type) && (isVariable || (follows && isVector)))
      );
    });
    own.forEach((origin) => weights.add(origin));
    if (follows || own.length > 0) outputs.forEach((output) => afterLayer.add(output));
  }
  const statistics = statisticsAmong(nodes, originOf, producers);
  const classify = (name: string, constant: Tensor): Tensor => {
    const isStatistic = statistics.has(name) || STATISTIC_NAME.test(name);
    if (isStatistic && constant.ndim > 0 && isFloat(constant.dtype)) return new Buffer(constant);
    return weights.has(name) ? new Parameter(constant) : constant;
  };
  return new Map([...constants].map(([name, constant]) => [name, classify(name, constant)]));
}
