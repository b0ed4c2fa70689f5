// Writes a model, with its weights in a second file if they are too large for one message.

import { basename } from "node:path";
import { totalLength } from "../../../io/bytes";
import { writeAtomically } from "../../../io/files";
import { encodeModel } from "../proto/codec";
import type { Draft, GraphProto, ModelProto, TensorProto } from "../proto/messages";
import type { Written } from "./writer";

/** Smaller tensors stay in the model, where shape inference can read them. */
const MIN_EXTERNAL_BYTES = 1024;

/** Tensors start at a multiple of this, so that a runtime can map them into memory. */
const ALIGNMENT = 4096;

/** The first opset of each version of the file format, from version 7 on. */
const IR_VERSIONS = [12, 15, 19, 21, 23, 24, 25];

export type Contents = Omit<Written, "graph"> & { readonly graph: Draft<GraphProto> };

function toModel({ graph, opset, metadata }: Contents): Draft<ModelProto> {
  return {
    irVersion: 7 + IR_VERSIONS.findLastIndex((first) => first <= opset),
    opsetImport: [{ domain: "", version: opset }],
    producerName: "gradsmith",
    graph,
    metadataProps: Array.from(metadata, ([key, value]) => ({ key, value })),
  };
}

/** Adds the values of `tensors` to `chunks`, and gives messages that point at them in `location`. */
function moveOut(
  tensors: readonly Draft<TensorProto>[],
  location: string,
  chunks: Uint8Array[],
): Draft<TensorProto>[] {
  let end = 0;
  return tensors.map((tensor) => {
    const { rawData, ...header } = tensor;
    if (!rawData || rawData.length < MIN_EXTERNAL_BYTES) return tensor;
    const offset = Math.ceil(end / ALIGNMENT) * ALIGNMENT;
    chunks.push(new Uint8Array(offset - end), rawData);
    end = offset + rawData.length;
    const entries = Object.entries({ location, offset, length: rawData.length });
    const externalData = entries.map(([key, value]) => ({ key, value: String(value) }));
    return { ...header, dataLocation: 1, externalData };
  });
}

/** With more than `maxInlineBytes` of weights, those go to `<path>.data`. */
export async function writeModel(
  path: string,
  contents: Contents,
  maxInlineBytes: number,
): Promise<void> {
  const { initializer: tensors = [] } = contents.graph;
  const isLarge = totalLength(tensors.flatMap(({ rawData }) => rawData ?? [])) > maxInlineBytes;
  const weights: Uint8Array[] = [];
  const initializer = isLarge ? moveOut(tensors, `${basename(path)}.data`, weights) : tensors;
  const bytes = encodeModel(toModel({ ...contents, graph: { ...contents.graph, initializer } }));
  // The weights are written while the model waits under its temporary name, so that a failure in
  // writing either leaves both of the earlier files.
  async function* chunks(): AsyncGenerator<Uint8Array> {
    yield bytes;
    if (weights.length > 0) await writeAtomically(`${path}.data`, weights);
  }
  await writeAtomically(path, chunks());
}
