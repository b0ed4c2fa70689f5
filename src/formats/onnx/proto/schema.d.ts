// The part of the generated schema.js that is used.

import type { Reader, Writer } from "protobufjs/minimal";
import type { Draft, ModelProto, TensorProto } from "./messages";

interface Codec<Message> {
  encode(message: Draft<Message>): Writer;
  decode(reader: Reader): Message;
}

export const onnx: {
  readonly ModelProto: Codec<ModelProto>;
  readonly TensorProto: Codec<TensorProto>;
};
