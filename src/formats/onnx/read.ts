// From the bytes of an ONNX file to its module.

import { readUpTo, type ByteSource } from "../bytes";
import { describeContents, mismatch } from "../diagnose";
import { normalizeDomain } from "./custom";
import { OnnxModel } from "./model";
import { parseGraph } from "./parse";
import { decodeModel } from "./proto/codec";
import { toNumber, type ModelProto } from "./proto/messages";
import { checkSupported } from "./registry";
import { readTensors } from "./stored";

function decode(file: string, bytes: Uint8Array): ModelProto {
  try {
    return decodeModel(bytes);
  } catch {
    throw mismatch(file, "an ONNX model", describeContents(bytes));
  }
}

export async function readModel(source: ByteSource): Promise<OnnxModel> {
  const { name: file } = source;
  const model = decode(file, await readUpTo(source, 0, source.size));
  const graph = parseGraph(file, model, await readTensors(file, model));
  checkSupported(file, graph);
  return new OnnxModel(graph, {
    irVersion: toNumber(model.irVersion),
    producer: `${model.producerName} ${model.producerVersion}`.trim(),
    opsets: new Map(model.opsetImport.map((o) => [normalizeDomain(o.domain), toNumber(o.version)])),
    metadata: new Map(model.metadataProps.map(({ key, value }) => [key, value])),
  });
}
