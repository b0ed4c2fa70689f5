// From the bytes of an ONNX file to its module.

import { readUpTo, type ByteSource } from "../../io/bytes";
import { HEAD_LENGTH, messageOf } from "../../io/diagnose";
import { normalizeDomain } from "./custom";
import { OnnxModel } from "./model";
import { parseGraph } from "./parse";
import { decodeModel } from "./proto/codec";
import { toNumber, type ModelProto } from "./proto/messages";
import { checkSupported } from "./registry";
import { notOnnx, skim } from "./skim";
import { readTensors, startReading } from "./stored";
import { withWeights } from "./weights";

function decode(file: string, head: Uint8Array, bytes: Uint8Array): ModelProto {
  let model: ModelProto;
  try {
    model = decodeModel(bytes);
  } catch (error) {
    const reason = messageOf(error);
    const tooDeep = /depth|nest/i.test(reason);
    throw notOnnx(
      file,
      head,
      `one that is ${tooDeep ? "nested too deeply" : `damaged (${reason})`}`,
    );
  }
  if (!model.graph) throw notOnnx(file, head, "one without a graph (is it truncated?)");
  return model;
}

/** `path` is that of the source, if it is a file and so may have external data beside it. */
export async function readUnchecked(source: ByteSource, path?: string): Promise<OnnxModel> {
  const { name: file } = source;
  const head = await readUpTo(source, 0, HEAD_LENGTH);
  const skimmed = await skim(source, head);
  const started = startReading(source, skimmed);
  const model = decode(file, head, skimmed.bytes);
  const tensors = await readTensors(model, { source, skimmed, started, path });
  const graph = withWeights(file, parseGraph(file, model, tensors), model.producerName);
  return new OnnxModel(graph, {
    irVersion: toNumber(model.irVersion),
    producer: `${model.producerName} ${model.producerVersion}`.trim(),
    opsets: new Map(model.opsetImport.map((o) => [normalizeDomain(o.domain), toNumber(o.version)])),
    metadata: new Map(model.metadataProps.map(({ key, value }) => [key, value])),
  });
}

/** The same, once it is sure that every node has an operator. */
export async function readModel(source: ByteSource, path?: string): Promise<OnnxModel> {
  const model = await readUnchecked(source, path);
  checkSupported(source.name, model.graph);
  return model;
}
