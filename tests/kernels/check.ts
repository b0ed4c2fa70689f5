// Runs one case on one backend, in memory that shows stray writes, and compares the results.

import { inspect } from "node:util";
import type { Backend, Kernel, NdArray } from "../../kernels/backend";
import { arrayClasses, bytesOf, bytesPerElement, isFloat } from "../../kernels/base/dtype";
import { GradsmithError } from "../../kernels/base/errors";
import { allocate } from "../../kernels/reference/arrays";
import { formatShape, sizeOf, type Spec } from "../../kernels/base/shape";
import type { KernelName } from "../../kernels/signatures";
import { epsilon, runReference, underflow, type Case, type Run } from "./case";

/** What the reference makes of a case. */
export type Expectation =
  | { readonly error: Error }
  | { readonly outputs: NdArray[]; readonly slack: readonly (Float64Array | undefined)[] };

/** Around an input it reads as NaN or -1, so that a read out of bounds spoils the result. */
const inputGuard = 0xff;
/** Also what an output holds to begin with. */
const outputGuard = 0xcd;

export function expectationOf(name: KernelName, call: Case): Expectation {
  let outputs: NdArray[];
  try {
    outputs = runReference(name, call.inputs, call.outputs, call.attrs);
  } catch (error) {
    if (!(error instanceof GradsmithError)) throw error;
    return { error };
  }
  return { outputs, slack: isFloat(call.dtype) ? (call.slack?.(outputs) ?? []) : [] };
}

/** With a margin of 0 the array has a buffer of its exact size, for AddressSanitizer to watch. */
function place({ shape, dtype }: Spec, margin: number, guard: number): NdArray {
  const width = bytesPerElement(dtype);
  const buffer = new ArrayBuffer((sizeOf(shape) + 2 * margin) * width);
  new Uint8Array(buffer).fill(guard);
  return { shape, dtype, values: new arrayClasses[dtype](buffer, margin * width, sizeOf(shape)) };
}

function marginsOf({ values }: NdArray): Uint8Array[] {
  const end = values.byteOffset + values.byteLength;
  return [new Uint8Array(values.buffer, 0, values.byteOffset), new Uint8Array(values.buffer, end)];
}

function isAll(bytes: Uint8Array, byte: number): boolean {
  return Buffer.alloc(bytes.length, byte).equals(bytes);
}

function sameBytes(a: NdArray, b: NdArray): boolean {
  return Buffer.compare(bytesOf(a.values), bytesOf(b.values)) === 0;
}

function findMismatch(
  actual: NdArray,
  expected: NdArray,
  slack: Float64Array | undefined,
): string | undefined {
  if (sameBytes(actual, expected)) return undefined;
  const [unit, floor] = [epsilon(actual.dtype), underflow(actual.dtype)];
  for (let i = 0; i < actual.values.length; i++) {
    const [got, wanted] = [actual.values[i], expected.values[i]];
    if (Object.is(got, wanted)) continue;
    const allowed = slack && Number.isFinite(wanted) ? ((slack[i] || 0) + floor) * unit : 0;
    if (allowed > 0 && Math.abs(Number(got) - Number(wanted)) <= allowed) continue;
    return `element ${i} is ${inspect(got)}, expected ${inspect(wanted)} within ${allowed}`;
  }
  return undefined;
}

function runWithFallback(backend: Backend): Run {
  return (name, inputs, specs, attrs = {}) => {
    const kernel = backend.kernels[name] as Kernel<object> | undefined;
    const outputs = specs.map(({ shape, dtype }) => allocate(shape, dtype));
    const isDone = kernel && kernel(inputs, outputs, attrs) !== false;
    return isDone ? outputs : runReference(name, inputs, specs, attrs);
  };
}

/** Throws at the first fault. Returns false if the backend leaves the case to the next one. */
export function check(
  backend: Backend,
  name: KernelName,
  call: Case,
  expectation: Expectation,
  margin: number,
): boolean {
  const kernel = backend.kernels[name] as Kernel<object> | undefined;
  if (!kernel) return false;
  const inputs = call.inputs.map((original) => {
    const input = place(original, margin, inputGuard);
    bytesOf(input.values).set(bytesOf(original.values));
    return input;
  });
  const outputs = call.outputs.map(
    (spec, i) => inputs[call.aliases?.[i] ?? -1] ?? place(spec, margin, outputGuard),
  );

  let isDeclined = false;
  let thrown: unknown;
  try {
    isDeclined = kernel(inputs, outputs, call.attrs) === false;
  } catch (error) {
    thrown = error;
  }

  // Nobody reads the outputs of a call that ends in an error.
  const isDoomed = "error" in expectation;
  inputs.forEach((input, i) => {
    if (!marginsOf(input).every((bytes) => isAll(bytes, inputGuard)))
      throw new Error(`wrote outside input ${i}`);
    const mayChange = (!isDeclined || isDoomed) && outputs.includes(input);
    if (!mayChange && !sameBytes(input, call.inputs[i])) throw new Error(`changed input ${i}`);
  });
  outputs.forEach((output, i) => {
    if (inputs.includes(output)) return;
    if (!marginsOf(output).every((bytes) => isAll(bytes, outputGuard)))
      throw new Error(`wrote outside output ${i}`);
    if (isDeclined && !isDoomed && !isAll(bytesOf(output.values), outputGuard))
      throw new Error(`declined after writing output ${i}`);
  });
  if (isDeclined) return false;

  if ("error" in expectation) {
    if (String(thrown) === String(expectation.error)) return true;
    throw new Error(`expected ${expectation.error}, got ${thrown ?? "no error"}`);
  }
  if (thrown) throw thrown;
  const expected = call.oracle?.(runWithFallback(backend)) ?? expectation.outputs;
  outputs.forEach((output, i) => {
    const mismatch = findMismatch(output, expected[i], expectation.slack[i]);
    if (mismatch) throw new Error(`output ${i}: ${mismatch}`);
  });
  return true;
}

export function describe({ inputs, outputs, attrs, aliases }: Case): string {
  const spec = ({ dtype, shape }: Spec) => `${dtype} ${formatShape(shape)}`;
  const show = (value: unknown) =>
    inspect(value, { depth: 5, maxArrayLength: 24, breakLength: Infinity, compact: true });
  return [
    ...inputs.map((x, i) => `input ${i}: ${spec(x)} ${show(x.values)}`),
    ...outputs.map(
      (y, i) =>
        `output ${i}: ${spec(y)}${aliases?.[i] === undefined ? "" : ` in input ${aliases[i]}`}`,
    ),
    `attrs: ${show(attrs)}`,
  ].join("\n");
}
