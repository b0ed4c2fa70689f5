// Writes a node of an imported model in a later opset, with the meaning that it had in its own.

import { tensor } from "../../../../autograd";
import { customOperator } from "../custom";
import type { OnnxNode } from "../graph";
import { NodeSettings } from "../operator";
import type { Attribute, Wire, Writer } from "./writer";

/** A node on its way into the file. */
export interface Rewritten {
  type: string;
  inputs: (Wire | undefined)[];
  attributes: Record<string, Attribute | undefined>;
  /** Further nodes, from its first output to the result that the original had. */
  finish?: (y: Wire) => Wire;
}

interface Change {
  /** The opset that made it. */
  readonly since: number;
  /** Absent if the old meaning has no new spelling. */
  apply?(node: Rewritten, old: NodeSettings, graph: Writer): void;
}

const CAST_LIKE_SINCE = 15;

/** Attributes that became the inputs from `first` on. A float takes the type of the first input. */
function moved(since: number, first: number, ...names: string[]): Change {
  const apply: Change["apply"] = ({ inputs, attributes }, _old, graph) => {
    names.forEach((name, i) => {
      const attribute = attributes[name];
      attributes[name] = undefined;
      if (typeof attribute !== "object" || !("kind" in attribute)) return;
      if (attribute.kind === "float") {
        const value = graph.scalar(attribute.value, "float32");
        const mayDiffer = graph.hasOtherFloats && graph.opset >= CAST_LIKE_SINCE;
        inputs[first + i] = mayDiffer ? graph.add("CastLike", [value, inputs[0]]) : value;
      } else if (attribute.kind === "floats") {
        inputs[first + i] = graph.constant(tensor(attribute.value));
      } else if (attribute.kind === "int" || attribute.kind === "ints") {
        inputs[first + i] = graph.constant(tensor([attribute.value].flat(), { dtype: "int64" }));
      }
    });
  };
  return { since, apply };
}

function withAttributes(
  since: number,
  read: (old: NodeSettings) => Rewritten["attributes"],
): Change {
  return { since, apply: (node, old) => Object.assign(node.attributes, read(old)) };
}

/** These took all the axes from `axis` on as one. */
const softmax: Change = {
  since: 13,
  apply(node, old, graph) {
    const [[x], axis] = [node.inputs, old.int("axis", 1)];
    node.attributes.axis = -1;
    if (axis === -1) return;
    node.inputs = [graph.add("Flatten", [x], { axis })];
    node.finish = (y) => graph.add("Reshape", [y, graph.add("Shape", [x])]);
  },
};

const resize: Change = {
  since: 11,
  apply(node, old) {
    node.type = "Resize";
    node.inputs.splice(1, 0, undefined);
    node.attributes = {
      mode: old.string("mode", "nearest") === "nearest" ? "nearest" : "linear",
      coordinate_transformation_mode: "asymmetric",
      nearest_mode: "floor",
    };
  },
};

const emptyInputsDropped: Change = {
  since: 13,
  apply: (node) =>
    (node.inputs = node.inputs.map((x, i) => (i > 0 && x?.tensor?.numel() === 0 ? undefined : x))),
};

// prettier-ignore
const reductions = [
  "L1", "L2", "LogSum", "LogSumExp", "Max", "Mean", "Min", "Prod", "SumSquare",
];

const changes: Readonly<Record<string, readonly Change[] | undefined>> = {
  ...Object.fromEntries(reductions.map((name) => [`Reduce${name}`, [moved(18, 1, "axes")]])),
  BatchNormalization: [withAttributes(9, () => ({ spatial: undefined }))],
  Clip: [moved(11, 1, "min", "max")],
  DFT: [{ since: 20 }],
  Dropout: [moved(12, 1, "ratio")],
  GridSample: [
    withAttributes(20, (old) => ({ mode: old.string("mode", "linear").replace(/^bi/, "") })),
  ],
  GroupNormalization: [{ since: 21 }],
  Hardmax: [softmax],
  LogSoftmax: [softmax],
  Pad: [moved(11, 1, "pads", "value")],
  ReduceSum: [moved(13, 1, "axes")],
  Resize: [resize, emptyInputsDropped],
  RoiAlign: [withAttributes(16, () => ({ coordinate_transformation_mode: "output_half_pixel" }))],
  Scan: [{ since: 9 }],
  Scatter: [{ since: 11, apply: (node) => (node.type = "ScatterElements") }],
  Slice: [moved(10, 1, "starts", "ends", "axes")],
  Softmax: [softmax],
  Split: [
    moved(13, 1, "split"),
    withAttributes(18, (old) => ({
      num_outputs: old.has(1) || old.has("split") ? undefined : old.outputCount,
    })),
  ],
  Squeeze: [moved(13, 1, "axes")],
  TopK: [moved(10, 1, "k")],
  Unsqueeze: [moved(13, 1, "axes")],
  Upsample: [moved(9, 1, "scales"), resize],
};

/** Broadcasting, and much else, had other rules before this opset. */
const FIRST_UPGRADABLE = 7;

function changesFor({ type, version }: OnnxNode, opset: number): Change[] {
  const all = Object.hasOwn(changes, type) ? changes[type] : undefined;
  return all?.filter(({ since }) => version < since && since <= opset) ?? [];
}

/** Whether `node` is a standard operator that {@link upgrade} can write in `opset`. */
export function canUpgrade(node: OnnxNode, opset: number, hasOtherFloats: boolean): boolean {
  const { type, domain, version, outputs } = node;
  if (domain || customOperator(domain, type) || version > opset) return false;
  if (version === opset) return true;
  const isOldBatchNorm =
    type === "BatchNormalization" &&
    version < 14 &&
    (outputs.length > 1 || !new NodeSettings(node).flag("spatial", true));
  const needsCastLike = hasOtherFloats && version < 11 && ["Clip", "Pad"].includes(type);
  return (
    version >= FIRST_UPGRADABLE &&
    (!needsCastLike || opset >= CAST_LIKE_SINCE) &&
    !isOldBatchNorm &&
    changesFor(node, opset).every(({ apply }) => apply)
  );
}

export function upgrade(graph: Writer, original: OnnxNode, node: Rewritten): void {
  const old = new NodeSettings(original);
  for (const { apply } of changesFor(original, graph.opset)) apply?.(node, old, graph);
  // ONNX's checker expands this operator without the default of its attribute, and then rejects it.
  if (node.type === "MeanVarianceNormalization") node.attributes.axes ??= [0, 2, 3];
}
