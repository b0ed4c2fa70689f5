// Applying an operator: check it, run or trace it, and put it on the tape.

import type { NdArray } from "../kernels/backend";
import { allocateAligned, runKernel } from "../kernels/registry";
import { byteSizeOf, type Spec } from "../kernels/base/shape";
import type { KernelName } from "../kernels/signatures";
import { isDetectingAnomalies, watchOperator } from "./tape/anomaly";
import type { Given } from "./arguments/inference";
import { inferOutputs, type Op } from "./op";
import { Storage } from "./storage";
import { countAllocation } from "./tape/pacing";
import { newStorage } from "./tape/recycling";
import { activeSegment } from "./tape/saved";
import { isRecording, recordOp } from "./tape/tape";
import { fromValues, Tensor } from "./tensor";
import { activeTracer } from "./tracing";

export function arrayOf(tensor: Tensor): NdArray {
  return { values: tensor.storage.values, shape: tensor.shape, dtype: tensor.dtype };
}

export function tensorOf({ values, shape, dtype }: NdArray): Tensor {
  return fromValues(values, shape, dtype);
}

/** Runs the operator for real, whether or not a tracer is active. */
export function execute<Attrs extends object>(
  op: Op<Attrs>,
  inputs: readonly Tensor[],
  attrs: Attrs,
  specs: readonly Spec[],
): Tensor[] {
  if (op.view) return [new Tensor(inputs[0].storage, specs[0])];
  const outputs = specs.map(
    (spec) => new Tensor(op.aligned ? new Storage(allocateAligned(spec)) : newStorage(spec), spec),
  );
  runKernel(op.name as KernelName, inputs.map(arrayOf), outputs.map(arrayOf), attrs);
  return outputs;
}

/** Applies an operator, and returns all of its outputs. */
export function applyAll<Attrs extends object>(
  op: Op<Attrs>,
  inputs: readonly Tensor[],
  attrs: Attrs,
): Tensor[] {
  const specs = inferOutputs(op, inputs, attrs);
  const recording = isRecording(inputs);
  const decomposed = recording && op.decompose?.(inputs, attrs);
  if (decomposed) return decomposed;
  const tracer = activeTracer();
  const check = isDetectingAnomalies() && !op.view && watchOperator(op.name, inputs, attrs);
  const made = op.view ? undefined : activeSegment()?.observe(op, inputs, attrs, []);
  const outputs = tracer
    ? tracer.record(op, inputs, attrs, specs)
    : (!recording && op.shortcut?.(inputs, attrs)) || execute(op, inputs, attrs, specs);
  made?.(outputs);
  if (recording) recordOp(op, inputs, outputs, attrs);
  // What a checkpoint computes is soon garbage, so collections must go on there.
  if (recording && !tracer && !op.view && !made) countAllocation(byteSizeOf(specs[0]));
  if (check) check(outputs);
  return outputs;
}

const noAttrs = Object.freeze({});

/** Applies an operator, and returns its first output. */
export function apply(op: Op, inputs: readonly Tensor[]): Tensor;
export function apply<Attrs extends object>(
  op: Op<Attrs>,
  inputs: readonly Tensor[],
  attrs: Given<Attrs>,
): Tensor;
export function apply(op: Op, inputs: readonly Tensor[], attrs: object = noAttrs): Tensor {
  return applyAll(op, inputs, attrs)[0];
}

/**
 * Applies an elementwise operator or an update, off the tape, and leaves its outputs in `targets`,
 * which must have their shapes and dtypes.
 */
export function applyInto<Attrs extends object>(
  op: Op<Attrs>,
  inputs: readonly Tensor[],
  attrs: Attrs,
  targets: readonly Tensor[],
): void {
  const specs = inferOutputs(op, inputs, attrs);
  const tracer = activeTracer();
  const check = isDetectingAnomalies() && watchOperator(op.name, inputs, attrs);
  const made = activeSegment()?.observe(op, inputs, attrs, targets);
  for (const target of targets) target.storage.willChange();
  if (tracer?.assign) {
    const outputs = tracer.record(op, inputs, attrs, specs);
    targets.forEach((target, i) => tracer.assign?.(target, outputs[i]));
  } else {
    runKernel(op.name as KernelName, inputs.map(arrayOf), targets.map(arrayOf), attrs);
  }
  made?.(targets);
  if (check) check(targets);
}
