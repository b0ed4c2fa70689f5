// The messages of onnx.proto as they are decoded. A field that the file leaves out reads as empty.

/** A 64-bit integer, as a number or as two halves. */
export type Int64 =
  number | { readonly low: number; readonly high: number; readonly unsigned: boolean };

export function toBigInt(value: Int64): bigint {
  if (typeof value === "number") return BigInt(value);
  return (BigInt(value.high | 0) << 32n) | BigInt(value.low >>> 0);
}

export function toInt64(value: bigint): Int64 {
  const low = Number(BigInt.asIntN(32, value));
  return { low, high: Number(BigInt.asIntN(32, value >> 32n)), unsigned: false };
}

/** The nearest number. */
export function toNumber(value: Int64): number {
  return typeof value === "number" ? value : (value.high | 0) * 2 ** 32 + (value.low >>> 0);
}

/** A message to encode, in which any field may be left out. */
export type Draft<Message> = Message extends Int64 | string | Uint8Array | null
  ? Message
  : Message extends readonly (infer Item)[]
    ? readonly Draft<Item>[]
    : { readonly [Field in keyof Message]?: Draft<Message[Field]> };

export interface Entry {
  key: string;
  value: string;
}

export interface TensorProto {
  name: string;
  dims: Int64[];
  dataType: number;
  rawData: Uint8Array;
  /** This field and the next four hold runs of packed values, still encoded. */
  floatData: Uint8Array[];
  doubleData: Uint8Array[];
  int32Data: Uint8Array[];
  int64Data: Uint8Array[];
  uint64Data: Uint8Array[];
  /** 1 if the values are in the file that `externalData` names. */
  dataLocation: number;
  externalData: Entry[];
  segment: object | null;
  /** Fields with their tags, among them any values that were not packed. */
  $unknowns?: Uint8Array[];
}

export interface SparseTensorProto {
  values: TensorProto | null;
  indices: TensorProto | null;
  dims: Int64[];
}

export interface Dimension {
  /** Which of the other two fields is set. */
  value?: "dimValue" | "dimParam";
  dimValue: Int64;
  dimParam: string;
}

export interface TypeProto {
  tensorType: { elemType: number; shape: { dim: Dimension[] } | null } | null;
  sequenceType: { elemType: TypeProto | null } | null;
  optionalType: { elemType: TypeProto | null } | null;
}

export interface ValueInfoProto {
  name: string;
  type: TypeProto | null;
}

/** The values of `AttributeProto.type`. */
export const attributeCodes = {
  float: 1,
  int: 2,
  string: 3,
  tensor: 4,
  graph: 5,
  floats: 6,
  ints: 7,
  strings: 8,
  tensors: 9,
  graphs: 10,
  sparseTensor: 11,
  type: 13,
} as const;

export interface AttributeProto {
  name: string;
  /** In a function, the attribute of the call that this one stands for. */
  refAttrName: string;
  type: number;
  f: number;
  i: Int64;
  s: Uint8Array;
  t: TensorProto | null;
  g: GraphProto | null;
  sparseTensor: SparseTensorProto | null;
  tp: TypeProto | null;
  floats: number[];
  ints: Int64[];
  strings: Uint8Array[];
  tensors: TensorProto[];
}

export interface NodeProto {
  name: string;
  opType: string;
  domain: string;
  overload: string;
  input: string[];
  output: string[];
  attribute: AttributeProto[];
  metadataProps: Entry[];
}

export interface GraphProto {
  name: string;
  node: NodeProto[];
  initializer: TensorProto[];
  sparseInitializer: SparseTensorProto[];
  input: ValueInfoProto[];
  output: ValueInfoProto[];
  valueInfo: { name: string; metadataProps: Entry[] }[];
}

export interface OperatorSetIdProto {
  domain: string;
  version: Int64;
}

export interface FunctionProto {
  name: string;
  domain: string;
  overload: string;
  input: string[];
  output: string[];
  attribute: string[];
  /** The attributes that have defaults. */
  attributeProto: AttributeProto[];
  node: NodeProto[];
  opsetImport: OperatorSetIdProto[];
}

export interface ModelProto {
  irVersion: Int64;
  opsetImport: OperatorSetIdProto[];
  producerName: string;
  producerVersion: string;
  docString: string;
  graph: GraphProto | null;
  metadataProps: Entry[];
  functions: FunctionProto[];
}
