// Exports a function with dynamic axes, and holds ONNX Runtime to it at sizes that were not traced.

import { manualSeed, rand, randint, randn, tensor, type DType, type Tensor } from "gradsmith";
import { InferenceSession, Tensor as OrtTensor } from "onnxruntime-node";
import { storedBytes } from "../../../src/formats/onnx/export/narrow";
import { fromRaw } from "../../../src/formats/onnx/proto/tensors";
import { assertAgree, expectedOf, saved } from "../../onnx-export/support";

/** Functions of one tensor. In `shape`, each letter is a dynamic axis. */
export interface Group {
  readonly shape: string;
  /** By default all. Those that a function refuses are left out. */
  readonly dtypes?: readonly DType[];
  /** Whether the floats include the infinities and both zeros. */
  readonly special?: boolean;
  /** The example's size of each axis but the batch, and then those to run at. */
  readonly sizes?: readonly number[];
  readonly tolerance?: number;
  /** Whether another group has the same functions, so that only the full sweep needs this one. */
  readonly isRepeat?: boolean;
  readonly functions: readonly ((x: Tensor) => unknown)[];
}

export const DTYPES = ["float32", "float64", "int64", "int32", "int8", "uint8", "bool"] as const;
const SIZES = [12, 1, 2, 3, 4, 5, 6, 7, 9, 10, 15, 16, 17, 23, 31, 33, 49, 63, 82, 98];
const BATCHES = [2, 1, 5, 1, 4];
const SPECIAL = [Infinity, -Infinity, 0, -0, 1, -1, 0.5, -2.5, 1e-9, 30, -30, 200, -200];

/** With the runtime's default optimizations. */
export const sessionOf = (path: string): Promise<InferenceSession> =>
  InferenceSession.create(path, { intraOpNumThreads: 1, logSeverityLevel: 4 });

/** A float16 tensor goes in and comes out as `float32`. */
export async function runWithOrt(session: InferenceSession, inputs: Tensor[]): Promise<Tensor[]> {
  const feeds = inputs.map((x, i) => {
    const { name, type } = session.inputMetadata[i];
    const data = type === "float16" ? new Uint16Array(storedBytes(x, type).buffer) : x.data();
    return [name, new OrtTensor(type, data, x.shape)];
  });
  const results = await session.run(Object.fromEntries(feeds));
  return session.outputNames.map((name) => {
    const { data, dims: shape, type } = results[name];
    if (type !== "float16") return tensor(data, { shape, dtype: type });
    const bytes = new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
    return fromRaw(name, { type, shape, length: bytes.length }, (raw) => raw.set(bytes));
  });
}

function inputAt({ shape, special, sizes = SIZES }: Group, dtype: DType, turn: number): Tensor {
  const axes = shape.split(" ");
  const dims = axes.map((axis) => {
    if (axis === "n") return BATCHES[turn % BATCHES.length];
    // A width meets other heights than its own size.
    return Number(axis) || sizes[(axis === "w" ? turn * 7 : turn) % sizes.length];
  });
  if (dtype === "bool") return rand(dims).lt(0.5);
  if (!dtype.startsWith("float")) return randint(dtype === "uint8" ? 0 : -9, 10, dims, { dtype });
  const x = randn(dims, { dtype });
  if (!special) return x;
  const picks = randint(0, SPECIAL.length, [x.numel()]);
  return tensor(SPECIAL, { dtype })
    .indexSelect(0, picks)
    .reshape(dims)
    .where(rand(dims).lt(0.4), x);
}

/** What `fn` gives, unless it refuses `x`. */
function resultsOf(fn: Group["functions"][number], x: Tensor): Tensor[] | undefined {
  try {
    return expectedOf(fn, [x]);
  } catch (error) {
    if (!/^(Shape|DType|Index|Argument)Error$/.test(error.name)) throw error;
    return undefined;
  }
}

/** Gives the path of the file, or nothing if `fn` does not take `dtype`. */
export async function sweep(
  group: Group,
  fn: Group["functions"][number],
  dtype: DType,
  opset: number,
): Promise<string | undefined> {
  manualSeed(opset);
  const example = inputAt(group, dtype, 0);
  if (!resultsOf(fn, example)) return undefined;
  const axes = [...group.shape.split(" ").entries()].filter(([, axis]) => !Number(axis));
  const dynamicAxes = { input: Object.fromEntries(axes) };
  const options = { inputs: [example], inputNames: ["input"], dynamicBatch: false };
  const path = await saved(fn, { ...options, dynamicAxes, opset });
  const session = await sessionOf(path);
  for (const turn of (group.sizes ?? SIZES).keys()) {
    const x = inputAt(group, dtype, turn);
    const expected = resultsOf(fn, x);
    if (!expected) continue;
    const actual = await runWithOrt(session, [x]).catch((error) => {
      throw new Error(`at [${x.shape}]: ${error.message}`);
    });
    assertAgree(actual, expected, `at [${x.shape}]`, group.tolerance);
  }
  await session.release();
  return path;
}
