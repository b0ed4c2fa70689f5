// Between bytes and messages. This loads protobufjs, so the public surface imports it on first use.

import { Reader } from "protobufjs/minimal";
import type { Draft, ModelProto, TensorProto } from "./messages";
import { onnx } from "./schema";

function readerOf(bytes: Uint8Array): Reader {
  const reader = Reader.create(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
  reader.discardUnknown = false;
  return reader;
}

/** The values of tensors stay views of `bytes`. */
export function decodeModel(bytes: Uint8Array): ModelProto {
  return onnx.ModelProto.decode(readerOf(bytes));
}

export function encodeModel(model: Draft<ModelProto>): Uint8Array {
  return onnx.ModelProto.encode(model).finish();
}

export function decodeTensor(bytes: Uint8Array): TensorProto {
  return onnx.TensorProto.decode(readerOf(bytes));
}
