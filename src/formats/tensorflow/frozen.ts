// Frozen graphs: a GraphDef in protobuf's binary form, with its weights as constants.

import { Reader, util } from "protobufjs/minimal";
import { fromValues, type Tensor } from "../../../autograd";
import { GradsmithError } from "../../../kernels/base/errors";
import { sizeOf } from "../../../kernels/base/shape";
import { allocate, describeLayout, storedLength, type Layout } from "../array";
import { describeContents, messageOf, mismatch, quote } from "../../io/diagnose";
import { decodeElements, dtypeFor, type ElementType } from "../elements";
import type { Attribute } from "../onnx/graph";
import { toBigInt } from "../onnx/proto/messages";
import { isElementType, savedModel, typeName, type GraphDef, type NodeDef } from "./graph-def";

const MAX_FIELDS = 2 ** 24;
/** A constant may give one value for all of its elements, so a small file could ask for any number. */
const MAX_REPEATED = 2 ** 28;

const [VARINT, FIXED64, BYTES, FIXED32] = [0, 1, 2, 5];

/** The bytes of each occurrence of each field, by its number. A packed list is one occurrence. */
type Message = ReadonlyMap<number, readonly Uint8Array[]>;

const text = (bytes: Uint8Array): string => util.utf8.read(bytes, 0, bytes.length);

function numbersIn<Item>(message: Message, field: number, read: (reader: Reader) => Item): Item[] {
  const items: Item[] = [];
  for (const bytes of message.get(field) ?? []) {
    for (const reader = new Reader(bytes); reader.pos < reader.len;) items.push(read(reader));
  }
  return items;
}

const int64 = (reader: Reader): bigint => toBigInt(reader.int64());

const int32 = (reader: Reader): number => reader.int32();
const float = (reader: Reader): number => reader.float();

/** Where a TensorProto lists elements of each type, if it has no raw bytes. Other integers are in 7. */
const listedIn: Partial<
  Record<ElementType, [field: number, read: (reader: Reader) => number | bigint]>
> = {
  float32: [5, float],
  float64: [6, (reader) => reader.double()],
  int64: [10, int64],
  bool: [11, (reader) => Number(reader.bool())],
  float16: [13, int32],
  bfloat16: [13, int32],
};

/** The field numbers are those of graph.proto, node_def.proto, attr_value.proto and tensor.proto. */
class Decoder {
  private fields = 0;
  private repeated = 0;

  constructor(private readonly file: string) {}

  private message(bytes: Uint8Array = new Uint8Array(0)): Message {
    const message = new Map<number, Uint8Array[]>();
    for (const reader = new Reader(bytes); reader.pos < reader.len;) {
      if (++this.fields > MAX_FIELDS) throw mismatch(this.file, "at most 2^24 fields", "more");
      const [tag, start] = [reader.uint32(), reader.pos];
      const [field, kind] = [tag >>> 3, tag & 7];
      if (![VARINT, FIXED64, BYTES, FIXED32].includes(kind) || field === 0)
        throw new RangeError("a bad tag");
      const value =
        kind === BYTES ? reader.bytes() : bytes.subarray(start, reader.skipType(kind).pos);
      if (!message.get(field)?.push(value)) message.set(field, [value]);
    }
    return message;
  }

  private inner(message: Message, field: number): Message {
    return this.message(message.get(field)?.at(-1));
  }

  private shape(message: Message): bigint[] {
    return (message.get(2) ?? []).map((dim) => numbersIn(this.message(dim), 1, int64).at(-1) ?? 0n);
  }

  private tensor(owner: string, message: Message): Tensor | undefined {
    const type = typeName(numbersIn(message, 1, int32)[0]);
    if (!isElementType(type)) return undefined;
    const layout: Layout = { type, shape: this.shape(this.inner(message, 2)).map(Number) };
    const [length, raw] = [storedLength(owner, layout), message.get(4)?.at(-1)];
    if (raw?.length && raw.length !== length) {
      throw mismatch(owner, `${length} bytes for ${describeLayout(layout)}`, String(raw.length));
    }
    const listed = raw?.length ? [] : numbersIn(message, ...(listedIn[type] ?? [7, int32]));
    const size = sizeOf(layout.shape);
    if (listed.length > size) throw mismatch(owner, `${size} values`, String(listed.length));
    if (!raw?.length && (this.repeated += size - listed.length) > MAX_REPEATED) {
      throw mismatch(owner, "at most 2^28 repeated elements in the file", describeLayout(layout));
    }
    const values = allocate(owner, layout);
    const isHalf = type === "float16" || type === "bfloat16";
    if (raw?.length) {
      decodeElements(owner, type, Uint8Array.from(raw), values);
    } else if (listed.length > 0) {
      const target = isHalf ? new Uint16Array(size) : values;
      target.fill(listed.at(-1) as never).set(listed as never);
      if (isHalf) decodeElements(owner, type, new Uint8Array(target.buffer), values);
    }
    return fromValues(values, layout.shape, dtypeFor(type));
  }

  private attribute(value: Message): Attribute | undefined {
    const list = this.inner(value, 1);
    if (list.has(2)) return { kind: "strings", value: (list.get(2) ?? []).map(text) };
    if (list.has(3)) return { kind: "ints", value: numbersIn(list, 3, int64) };
    if (list.has(4)) return { kind: "floats", value: numbersIn(list, 4, float) };
    if (value.has(2)) return { kind: "string", value: (value.get(2) ?? []).map(text).join("") };
    if (value.has(3) || value.has(5))
      return { kind: "int", value: numbersIn(value, value.has(3) ? 3 : 5, int64)[0] ?? 0n };
    if (value.has(4)) return { kind: "float", value: numbersIn(value, 4, float)[0] };
    if (value.has(6)) return { kind: "string", value: typeName(numbersIn(value, 6, int32)[0]) };
    const shape = this.inner(value, 7);
    const hasRank = value.has(7) && !numbersIn(shape, 3, int32)[0];
    return hasRank ? { kind: "ints", value: this.shape(shape) } : undefined;
  }

  private node(bytes: Uint8Array): NodeDef {
    const message = this.message(bytes);
    const [[name = ""], [op = ""], inputs] = [1, 2, 3].map((field) =>
      (message.get(field) ?? []).map(text),
    );
    const attributes = new Map<string, Attribute>();
    let value: Tensor | undefined;
    for (const entry of (message.get(5) ?? []).map((each) => this.message(each))) {
      const [key, given] = [(entry.get(1) ?? []).map(text).join(""), this.inner(entry, 2)];
      const attribute = this.attribute(given);
      if (attribute) attributes.set(key, attribute);
      if (op === "Const" && key === "value")
        value = this.tensor(`${this.file}: ${quote(name)}`, this.inner(given, 8));
    }
    return { name, op, inputs, attributes, value };
  }

  graph(bytes: Uint8Array): NodeDef[] {
    return (this.message(bytes).get(1) ?? []).map((node) => this.node(node));
  }
}

export function parseFrozen(file: string, bytes: Uint8Array): GraphDef {
  // A SavedModel starts with its schema's version, 1, and then its first graph.
  if (bytes[0] === 0x08 && bytes[1] === 1 && bytes[2] === 0x12) throw savedModel(file);
  const notGraph = (problem: string): Error =>
    mismatch(
      file,
      "a TensorFlow graph in protobuf's binary form",
      bytes[0] === 0x0a ? problem : describeContents(bytes),
    );
  let nodes: NodeDef[];
  try {
    nodes = new Decoder(file).graph(bytes);
  } catch (error) {
    throw error instanceof GradsmithError
      ? error
      : notGraph(`one that is damaged or truncated (${messageOf(error)})`);
  }
  if (nodes.length === 0 || nodes.some(({ name, op }) => !name || !op))
    throw notGraph("one without named nodes");
  return { format: "TensorFlow frozen graph", nodes };
}
