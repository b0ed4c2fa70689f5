// Arrays in the wasm heap, and calls on them. Nothing outlives the scope that allocated it.

import type { Kernel, NdArray } from "../backend";
import { withCleanup } from "../base/cleanup";
import { arrayClasses, bytesPerElement, type DType, type TypedArray } from "../base/dtype";
import { BackendError } from "../base/errors";
import { copyInto } from "../reference/arrays";
import { sizeOf, type Shape, type Spec } from "../base/shape";
import { loadModule, type WasmModule } from "./load";

export interface HeapArray extends Spec {
  readonly pointer: number;
}

/** An array is passed as a tensor id, and a list as a pointer to its integers. */
type Argument = HeapArray | Shape | number;

/** With the copies that a kernel makes of them, more than this would not fit in 2 GiB. */
export const mostElements = 2 ** 26;

/** XNNPACK may read this far past the end of an array. */
const overreadBytes = 16;

let instance: WasmModule | undefined;
let starting: Promise<void> | undefined;
let complaint: string | undefined;
const allocations: number[] = [];

export function startHeap(): Promise<void> {
  starting ??= loadModule((line) => (complaint = line)).then(
    (loaded) => void (instance = loaded),
    (error: unknown) => {
      starting = undefined;
      throw error;
    },
  );
  return starting;
}

function started(): WasmModule {
  if (!instance) throw new BackendError('wasm: not started; await setBackend("wasm") first');
  return instance;
}

/** Runs `work`, then frees whatever it allocated. */
export function scoped<Result>(work: () => Result): Result {
  const mark = allocations.length;
  return withCleanup(work, () =>
    allocations.splice(mark).forEach((pointer) => started()._free(pointer)),
  );
}

/** Gives `kernel` a scope, and declines for it unless all is float32, not empty, and fits. */
export function float32Kernel<Attrs>(kernel: Kernel<Attrs>): Kernel<Attrs> {
  return (inputs, outputs, attrs) => {
    let elements = outputs[0].values.length;
    for (const { dtype, values } of inputs) {
      if (dtype !== "float32" || values.length === 0) return false;
      elements += values.length;
    }
    return elements <= mostElements && scoped(() => kernel(inputs, outputs, attrs));
  };
}

export function allocate(shape: Shape, dtype: DType = "float32"): HeapArray {
  const bytes = sizeOf(shape) * bytesPerElement(dtype);
  const pointer = started()._malloc(bytes + overreadBytes) >>> 0;
  if (pointer === 0) throw new BackendError(`wasm: out of memory for an array of ${bytes} bytes`);
  allocations.push(pointer);
  return { shape, dtype, pointer };
}

/** The elements in place. The next allocation or call may move the heap and so empty the view. */
export function valuesOf({ shape, dtype, pointer }: HeapArray): TypedArray {
  return new arrayClasses[dtype](started().HEAPU8.buffer, pointer, sizeOf(shape));
}

export function upload({ values, dtype, shape }: NdArray): HeapArray {
  const x = allocate(shape, dtype);
  copyInto(valuesOf(x), values);
  return x;
}

export function download(y: NdArray, x: HeapArray): void {
  copyInto(y.values, valuesOf(x));
}

/** The elements of `x` from `offset` on, seen with another shape. */
export function view({ dtype, pointer }: HeapArray, shape: Shape, offset = 0): HeapArray {
  return { shape, dtype, pointer: pointer + offset * bytesPerElement(dtype) };
}

/** One entry along the first dimension. */
export function entry(x: HeapArray, index: number): HeapArray {
  return view(x, x.shape.slice(1), index * sizeOf(x.shape, 1));
}

/**
 * Calls a C kernel. XNNPACK keeps packed weights for as long as their tensor id lives, and would
 * not see them change, so an id lasts for one call only.
 */
export function call(name: string, ...args: Argument[]): void {
  const wasm = started();
  let ids = 0;
  const lower = (argument: Argument): number => {
    if (typeof argument === "number") return argument;
    if ("pointer" in argument) {
      wasm._register_tensor(++ids, sizeOf(argument.shape), argument.pointer);
      return ids;
    }
    const list = allocate([argument.length], "int32");
    (valuesOf(list) as Int32Array).set(argument);
    return list.pointer;
  };
  complaint = undefined;
  withCleanup(
    () => scoped(() => wasm[`_${name}`](...args.map(lower))),
    () => {
      while (ids > 0) wasm._dispose_data(ids--);
    },
  );
  if (complaint !== undefined) throw new BackendError(`wasm: ${name} failed: ${complaint}`);
}

/** How tfjs's C kernels name float32. */
export const float32Code = 0;
