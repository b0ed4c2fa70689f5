// Between bytes and messages. This loads protobufjs, so the public surface imports it on first use.

import { Reader, type Long } from "protobufjs/minimal";
import type { Draft, ModelProto, TensorProto } from "./messages";
import { onnx } from "./schema";

/** A field of two bytes becomes an object of hundreds, so a file's size alone is no limit. */
export const MAX_FIELDS = 2 ** 22;

class CountingReader extends Reader {
  override discardUnknown = false;
  private fields = 0;

  private count(fields: number): void {
    if ((this.fields += fields) > MAX_FIELDS) throw new RangeError("more than 2^22 fields");
  }

  override tag(): number {
    this.count(1);
    return super.tag();
  }

  override int64s(array?: (Long | number)[]): (Long | number)[] {
    const start = this.pos;
    this.count(this.uint32());
    this.pos = start;
    return super.int64s(array);
  }
}

/** The values of tensors stay views of `bytes`. */
export function decodeModel(bytes: Uint8Array): ModelProto {
  return onnx.ModelProto.decode(new CountingReader(bytes));
}

export function encodeModel(model: Draft<ModelProto>): Uint8Array {
  return onnx.ModelProto.encode(model).finish();
}

export function decodeTensor(bytes: Uint8Array): TensorProto {
  return onnx.TensorProto.decode(new CountingReader(bytes));
}
