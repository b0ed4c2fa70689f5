// Running a list of kernel calls, in as few calls of the backend as it allows.

import type { Backend, Batch, NdArray, Place } from "../../kernels/backend";
import { arrayClasses, type TypedArray } from "../../kernels/base/dtype";
import { isProfiling, labelNextKernel } from "../../kernels/profiler";
import { activeBackends, runKernel } from "../../kernels/registry";
import { sizeOf } from "../../kernels/base/shape";
import type { KernelName } from "../../kernels/signatures";
import { blameNode } from "../graph/run";

export interface KernelCall {
  /** The node that it comes from. */
  readonly node: string;
  readonly kernel: KernelName;
  readonly inputs: readonly Place[];
  readonly outputs: readonly Place[];
  readonly attrs: object;
}

/** Consecutive calls, which run as one if they have a batch. */
interface Segment {
  readonly batch?: Batch;
  readonly calls: KernelCall[];
}

function toSegments(calls: readonly KernelCall[], backend: Backend): Segment[] {
  const segments: Segment[] = [];
  for (const call of calls) {
    const accepts = (batch: Batch | undefined): boolean =>
      batch?.add(call.kernel, call.inputs, call.outputs, call.attrs) ?? false;
    const open = segments.at(-1);
    if (open && accepts(open.batch)) {
      open.calls.push(call);
    } else {
      const batch = backend.batch?.();
      segments.push(accepts(batch) ? { batch, calls: [call] } : { calls: [call] });
    }
  }
  return segments;
}

function runCall(
  { node, kernel, inputs, outputs, attrs }: KernelCall,
  buffers: readonly TypedArray[],
): void {
  const view = ({ shape, dtype, buffer, offset }: Place): NdArray => {
    const whole = buffers[buffer];
    return {
      shape,
      dtype,
      values: new arrayClasses[dtype](whole.buffer, whole.byteOffset + offset, sizeOf(shape)),
    };
  };
  try {
    labelNextKernel(node);
    runKernel(kernel, inputs.map(view), outputs.map(view), attrs);
  } catch (error) {
    throw blameNode(error, node);
  }
}

export class KernelList {
  private readonly calls: readonly KernelCall[];
  private segments: readonly Segment[] = [];
  private preparedFor: Backend | undefined;

  constructor(calls: readonly KernelCall[]) {
    this.calls = calls.filter(({ outputs }) => outputs.some(({ shape }) => sizeOf(shape) > 0));
  }

  run(buffers: readonly TypedArray[]): void {
    // No iterators here, since a stream runs this for each block and must make no garbage.
    const backend = activeBackends()[0];
    if (backend !== this.preparedFor) this.segments = toSegments(this.calls, backend);
    this.preparedFor = backend;
    for (let segment = 0; segment < this.segments.length; segment++) {
      const { batch, calls } = this.segments[segment];
      // Where a batch stops at a bad index, the call on its own raises the error that explains it.
      const done = batch && !isProfiling() ? batch.run(buffers) : 0;
      for (let i = done; i >= 0 && i < calls.length; i++) runCall(calls[i], buffers);
    }
  }
}
