// What a pickle says of PyTorch's storages, and of the tensors that are views of them.

import type { Shape } from "../../../kernels/base/shape";
import { isElementType, storedBytesPerElement, type ElementType } from "../elements";
import { Call, Global, Persistent, type Pickled } from "../pickle";

/** A run of elements that lies outside the pickle. */
export interface StorageRecord {
  readonly key: string;
  /** Such as `Float`, from `torch.FloatStorage`. */
  readonly kind: string;
  readonly length: number;
  /** Where the part that this reference means starts. Only the earliest files have such parts. */
  readonly offset: number;
}

/** A tensor whose values have not been read. `offset` and `strides` count elements. */
export class TensorView {
  constructor(
    readonly storage: string,
    readonly type: ElementType,
    readonly offset: number,
    readonly shape: Shape,
    readonly strides: readonly number[],
  ) {}
}

/** A tensor that cannot be loaded, which is an error only if it is asked for. */
export class RefusedTensor {
  /** `found` says what it is, in words that can follow "found". */
  constructor(readonly found: string) {}
}

const storageTypes = new Map<string, ElementType>([
  ["Float", "float32"],
  ["Double", "float64"],
  ["Half", "float16"],
  ["BFloat16", "bfloat16"],
  ["Long", "int64"],
  ["Int", "int32"],
  ["Short", "int16"],
  ["Char", "int8"],
  ["Byte", "uint8"],
  ["Bool", "bool"],
  ["Untyped", "uint8"],
]);

const refusedWidths = new Map([
  ["ComplexDouble", 16],
  ["ComplexFloat", 8],
  ["QInt32", 4],
]);

const REBUILD = "torch._utils._rebuild_";

/** What only wraps the tensor that is its first argument. */
const wrappers = [
  `${REBUILD}parameter`,
  `${REBUILD}parameter_with_state`,
  `${REBUILD}device_tensor_from_cpu_tensor`,
  "torch.nn.parameter.Parameter",
];

const MAX_WRAPPERS = 8;
const MAX_SIZES = 64;

const refusals = new Map([
  ["sparse_tensor", "a sparse tensor (save its .to_dense())"],
  ["sparse_csr_tensor", "a sparse tensor (save its .to_dense())"],
  ["qtensor", "a quantized tensor (save its .dequantize())"],
  ["nested_tensor", "a nested tensor (save its .unbind())"],
  ["meta_tensor_no_storage", "a tensor on the meta device, which has no values"],
]);

const malformed = new RefusedTensor("a malformed one (the file is corrupt)");

const isCount = (value: unknown): value is number =>
  Number.isSafeInteger(value) && (value as number) >= 0;

const isCounts = (value: unknown): value is number[] =>
  Array.isArray(value) && value.length <= MAX_SIZES && value.every(isCount);

/** The name of a global, or `""`. Before version 1.6, a module's class came with its source. */
export function nameOf(value: Pickled | undefined): string {
  const id = value instanceof Persistent && Array.isArray(value.id) ? value.id : [];
  const named = id[0] === "module" ? id[1] : value;
  return named instanceof Global ? named.name : "";
}

/** The storage that `value` refers to. Which device it was on makes no difference. */
export function storageOf(value: Pickled | undefined): StorageRecord | undefined {
  if (!(value instanceof Persistent) || !Array.isArray(value.id)) return undefined;
  const [tag, type, key, , length, part] = value.id;
  const kind = /^torch\.(?:\w{1,20}\.)?_?(\w{1,20})Storage$/.exec(nameOf(type))?.[1];
  const offset = Array.isArray(part) ? part[1] : 0;
  const isKey = typeof key === "string" && key.length < 256;
  const isSound = tag === "storage" && isKey && isCount(length) && isCount(offset);
  return isSound && kind ? { key, kind, length, offset } : undefined;
}

export function bytesPerStored({ kind }: StorageRecord): number {
  const type = storageTypes.get(kind);
  return type ? storedBytesPerElement(type) : (refusedWidths.get(kind) ?? 1);
}

function viewOf(args: readonly Pickled[], hasDType: boolean): TensorView | RefusedTensor {
  const [reference, offset, shape, strides] = args;
  const storage = storageOf(reference);
  if (!storage || !isCount(offset) || !isCounts(shape) || !isCounts(strides)) return malformed;
  if (shape.length !== strides.length) return malformed;
  const typeName = hasDType ? nameOf(args[6]).slice(0, 40) : `torch.${storage.kind}Storage`;
  const type = hasDType ? /^torch\.(\w+)$/.exec(typeName)?.[1] : storageTypes.get(storage.kind);
  if (!type || !isElementType(type))
    return new RefusedTensor(`one of ${JSON.stringify(typeName)} (save it as float32)`);
  const flags = args[hasDType ? 7 : 6];
  if (flags instanceof Call && flags.entries.length > 0) {
    return new RefusedTensor("a lazily negated view (save its .resolve_neg())");
  }
  return new TensorView(storage.key, type, storage.offset + offset, shape, strides);
}

/** The tensor that `call` would rebuild, or `undefined` if it is a call of something else. */
export function tensorOf(call: Call): TensorView | RefusedTensor | undefined {
  let { callee, args } = call;
  for (let depth = 0; depth < MAX_WRAPPERS; depth++) {
    const name = nameOf(callee);
    if (wrappers.includes(name)) {
      if (!(args[0] instanceof Call)) return malformed;
      ({ callee, args } = args[0]);
    } else if (/^torch\._?tensor\._rebuild_from_type(_v2)?$/.test(name)) {
      // A subclass of Tensor, or a tensor with attributes.
      if (!Array.isArray(args[2])) return malformed;
      [callee, args] = [args[0], args[2]];
    } else if (name.startsWith(REBUILD)) {
      const kind = name.slice(REBUILD.length);
      if (/^tensor(_v[23])?$/.test(kind)) return viewOf(args, kind === "tensor_v3");
      return new RefusedTensor(refusals.get(kind) ?? "another kind (save a plain CPU tensor)");
    } else {
      return depth === 0 ? undefined : malformed;
    }
  }
  return malformed;
}
