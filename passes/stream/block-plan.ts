// A plan for one size of block, with all of its memory fixed, so that a run allocates nothing.

import type { Tensor } from "../../autograd";
import type { Place } from "../../kernels/backend";
import { bytesOf, type TypedArray } from "../../kernels/base/dtype";
import { byteSizeOf, sizeOf, type Spec } from "../../kernels/base/shape";
import type { KernelName } from "../../kernels/signatures";
import type { Graph } from "../graph/graph";
import { lookUp } from "../graph/ir";
import { KernelList } from "../plan/kernel-list";
import { ALIGNMENT, layOut } from "../plan/memory";
import { Arena } from "../plan/plan";
import { fixedTensors } from "../rules/constants";

/** Weights up to this size are copied into the plan's memory, since each buffer costs time to pass. */
const MAX_COPIED_BYTES = 2 ** 16;

/** Hands out aligned offsets, one after another. */
export class Offsets {
  constructor(public end = 0) {}

  take(spec: Spec): number {
    const offset = this.end;
    this.end += Math.ceil(byteSizeOf(spec) / ALIGNMENT) * ALIGNMENT;
    return offset;
  }
}

/** The memory of the states, which the plans of one stream share. */
export interface Carried {
  readonly memory: TypedArray;
  readonly offsets: ReadonlyMap<Tensor["storage"], number>;
}

export class BlockPlan {
  readonly input: Float32Array;
  readonly output: Float32Array;
  private readonly buffers: TypedArray[];
  private readonly kernels: KernelList;

  constructor(graph: Graph, carried: Carried) {
    const layout = layOut(graph);
    const fixed = fixedTensors(graph);

    const own = new Offsets(layout.arenaBytes);
    const [inputAt, outputAt] = [own.take(graph.inputs[0]), own.take(layout.results[0])];
    const places = new Map([[graph.inputs[0].name, { buffer: 0, offset: inputAt }]]);
    const copied = new Map<number, Tensor>();
    const large: TypedArray[] = [];
    const settle = (tensor: Tensor): Pick<Place, "buffer" | "offset"> => {
      const offset = carried.offsets.get(tensor.storage);
      if (offset !== undefined) return { buffer: 1, offset };
      if (byteSizeOf(tensor) > MAX_COPIED_BYTES)
        return { buffer: 1 + large.push(tensor.storage.values), offset: 0 };
      copied.set(own.end, tensor);
      return { buffer: 0, offset: own.take(tensor) };
    };
    const placeOf = (name: string): Place => {
      const { shape, dtype } = lookUp(layout.values, name);
      const home = lookUp(layout.homes, name);
      if (!("existing" in home))
        return { shape, dtype, buffer: 0, offset: "offset" in home ? home.offset : outputAt };
      if (!places.has(home.existing))
        places.set(home.existing, settle(lookUp(fixed, home.existing)));
      return { shape, dtype, ...lookUp(places, home.existing) };
    };
    this.kernels = new KernelList(
      layout.nodes.map(({ name, op, inputs, outputs, attrs }) => ({
        ...{ node: name, kernel: op as KernelName, attrs },
        inputs: inputs.map(placeOf),
        outputs: outputs.map((output) => placeOf(output.name)),
      })),
    );

    const memory = new Arena().atLeast(own.end);
    for (const [offset, tensor] of copied)
      bytesOf(memory).set(bytesOf(tensor.storage.values), offset);
    const floats = (offset: number, { shape }: Spec): Float32Array =>
      new Float32Array(memory.buffer, memory.byteOffset + offset, sizeOf(shape));
    [this.input, this.output] = [
      floats(inputAt, graph.inputs[0]),
      floats(outputAt, layout.results[0]),
    ];
    this.buffers = [memory, carried.memory, ...large];
  }

  run(): void {
    this.kernels.run(this.buffers);
  }
}
