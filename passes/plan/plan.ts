// A graph made ready to run: its kernels, its memory, and the tensors that it reads and writes.

import { fromValues, Storage, Tensor } from "../../autograd";
import type { Place } from "../../kernels/backend";
import { type TypedArray } from "../../kernels/base/dtype";
import { allocate } from "../../kernels/base/memory";
import { allocateAligned } from "../../kernels/registry";
import { byteSizeOf, sameSpec, type Spec } from "../../kernels/base/shape";
import type { KernelName } from "../../kernels/signatures";
import { lookUp, type GraphData, type Source } from "../graph/ir";
import { skipUnreadIndices } from "./indices";
import { KernelList } from "./kernel-list";
import { layOut, type Layout } from "./memory";
import { Preludes, type Prepared } from "./prelude";

/** Memory for intermediate values and preludes. Plans that never run at the same time share one. */
export class Arena {
  private memory: TypedArray = new Uint8Array(0);
  readonly preludes = new Preludes();
  private counted: WeakSet<object> | undefined;

  /**
   * The size of those of a plan's arrays that no earlier plan has. For the first plan it is 0, since
   * later ones share most of its arrays, and dropping it would not free those.
   */
  addedBytes(arrays: readonly (readonly [identity: object, spec: Spec])[]): number {
    const added = arrays.filter(([identity]) => this.counted?.has(identity) === false);
    this.counted ??= new WeakSet();
    for (const [identity] of arrays) this.counted.add(identity);
    return added.reduce((sum, [, spec]) => sum + byteSizeOf(spec), 0);
  }

  atLeast(bytes: number): TypedArray {
    if (this.memory.length < bytes)
      this.memory = allocateAligned({ shape: [bytes], dtype: "uint8" });
    return this.memory;
  }
}

const unread = new Uint8Array(0);

function newTensor(spec: Spec): Tensor {
  return new Tensor(new Storage(allocate(spec)), spec);
}

/** The gradient that a plan last made for each tensor. */
const madeGradients = new WeakMap<Tensor, Tensor>();

/** A tensor for the new gradient of `owner`: the last one again, if user code has never seen it. */
function gradientFor(owner: Tensor, oldIsRead: boolean): Tensor {
  const last = madeGradients.get(owner);
  if (last && last.storage.exposures === 0 && !oldIsRead && sameSpec(last, owner)) {
    last.storage.willChange();
    return last;
  }
  const fresh = newTensor(owner);
  madeGradients.set(owner, fresh);
  return fresh;
}

/** About what a node of a plan takes in the JavaScript heap, with its command. */
export const BYTES_PER_NODE = 1500;

export class Plan {
  /** About how much memory it holds that earlier plans did not. */
  readonly bytes: number;
  private readonly results: Layout["results"];
  private readonly arenaBytes: number;
  private readonly kernels: KernelList;
  /** The position of each source. Buffer 0 is the arena; sources, then the prelude, then results follow. */
  private readonly slots: ReadonlyMap<string, number>;
  private readonly prepared: readonly Prepared[];
  /** Whether a kernel touches each source. One that none does may have no values. */
  private readonly isRead: readonly boolean[];
  /** The positions of the sources that a run overwrites. */
  readonly updated: readonly number[];
  private readonly gradients: readonly { slot: number; isNull: boolean; oldIsRead: boolean }[];

  constructor(
    readonly graph: GraphData,
    private readonly arena: Arena,
  ) {
    const { sources, prelude } = graph;
    const layout = layOut(skipUnreadIndices(graph));
    [this.results, this.arenaBytes] = [layout.results, layout.arenaBytes];
    const read = new Set(
      layout.nodes
        .flatMap(({ inputs }) => inputs.map((name) => lookUp(layout.homes, name)))
        .flatMap((home) => ("existing" in home ? home.existing : [])),
    );
    const preludeValues = prelude
      .flatMap(({ outputs }) => outputs.map(({ name }) => name))
      .filter((name) => read.has(name));
    this.slots = new Map(
      [...sources.map(({ name }) => name), ...preludeValues].map((name, slot) => [name, slot]),
    );
    this.prepared = arena.preludes.of(graph, preludeValues);
    const held = [
      ...sources
        .filter(({ kind }) => kind === "constant" || kind === "feed")
        .map((source) => [source, source] as const),
      ...preludeValues.map((name, i) => [this.prepared[i], lookUp(layout.values, name)] as const),
    ];
    this.bytes = BYTES_PER_NODE * layout.nodes.length + arena.addedBytes(held);
    const written = new Set(graph.updates.map(({ target }) => target));
    this.isRead = sources.map(({ name }) => read.has(name) || written.has(name));
    this.updated = graph.updates.map(({ target }) => lookUp(this.slots, target));
    const withOldGradient = new Set(
      sources.flatMap((source) => (source.kind === "grad" ? source.of : [])),
    );
    this.gradients = graph.gradients.map(({ target, value }) => ({
      slot: lookUp(this.slots, target),
      isNull: value === null,
      oldIsRead: withOldGradient.has(target),
    }));
    this.kernels = new KernelList(
      layout.nodes.map(({ name, op, inputs, outputs, attrs }) => ({
        node: name,
        kernel: op as KernelName,
        inputs: inputs.map((input) => this.placeOf(input, layout)),
        outputs: outputs.map((output) => this.placeOf(output.name, layout)),
        attrs,
      })),
    );
  }

  private placeOf(name: string, layout: Layout): Place {
    const { shape, dtype } = lookUp(layout.values, name);
    const home = lookUp(layout.homes, name);
    if ("offset" in home) return { shape, dtype, buffer: 0, offset: home.offset };
    const slot =
      "existing" in home ? lookUp(this.slots, home.existing) : this.slots.size + home.result;
    return { shape, dtype, buffer: 1 + slot, offset: 0 };
  }

  /** The tensor that each source is in the next run. This reads the feeds. */
  bind(inputs: readonly Tensor[]): Tensor[] {
    const bound: Tensor[] = [];
    let nextInput = 0;
    const tensorOf = (source: Source): Tensor => {
      if (source.kind === "input") return inputs[nextInput++];
      if (source.kind === "feed") return fromValues(source.read(), source.shape, source.dtype);
      return source.kind === "grad"
        ? (bound[lookUp(this.slots, source.of)].storedGrad as Tensor)
        : source.tensor;
    };
    for (const source of this.graph.sources) bound.push(tensorOf(source));
    return bound;
  }

  /** The tensor of a source of the traced graph, which the passes may have dropped since. */
  boundTo(source: Source, bound: readonly Tensor[]): Tensor {
    if (source.kind === "state") return source.tensor;
    const slot = this.slots.get(source.name);
    return slot === undefined ? newTensor(source) : bound[slot];
  }

  /** Runs on sources from {@link bind}, and returns new tensors for the outputs. */
  run(bound: readonly Tensor[]): Tensor[] {
    const { graph } = this;
    const outputs = graph.outputs.map((_, i) => newTensor(this.results[i]));
    const grads = this.gradients.map(({ slot, isNull, oldIsRead }) =>
      isNull ? null : gradientFor(bound[slot], oldIsRead),
    );
    const buffers = [this.arena.atLeast(this.arenaBytes)];
    for (let slot = 0; slot < bound.length; slot++) {
      buffers.push(this.isRead[slot] ? bound[slot].storage.values : unread);
    }
    for (const { values } of this.prepared) buffers.push(values);
    for (const { storage } of outputs) buffers.push(storage.values);
    for (const grad of grads) if (grad) buffers.push(grad.storage.values);

    for (const slot of this.updated) bound[slot].storage.willChange();
    this.kernels.run(buffers);
    this.gradients.forEach(({ slot }, i) => (bound[slot].storedGrad = grads[i]));
    for (const effect of graph.effects) effect();
    return outputs;
  }
}
