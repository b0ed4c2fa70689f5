// A graph made ready to run: its kernels, its memory, and the tensors that it reads and writes.

import { fromValues, sameBytes, Storage, Tensor, withGradMode, withTracer } from "../../autograd";
import type { Place } from "../../kernels/backend";
import { bytesOf, type TypedArray } from "../../kernels/base/dtype";
import { allocate } from "../../kernels/base/memory";
import { activeBackends } from "../../kernels/registry";
import { sameSpec, type Spec } from "../../kernels/base/shape";
import type { KernelName } from "../../kernels/signatures";
import { countUses, lookUp, type GraphData, type Source } from "../graph/ir";
import { replay } from "../graph/run";
import { KernelList } from "./kernel-list";
import { ALIGNMENT, layOut, type Layout } from "./memory";

/** Memory for intermediate values. Plans that never run at the same time share one. */
export class Arena {
  private memory: TypedArray = new Uint8Array(0);
  private readonly prepared = new Map<string, TypedArray>();

  /** `values` from a prelude, or an equal array that another plan made under the same name. */
  share(name: string, values: TypedArray): TypedArray {
    const known = this.prepared.get(name);
    const isAlike = known?.constructor === values.constructor && known.length === values.length;
    if (isAlike && sameBytes(bytesOf(known), bytesOf(values))) return known;
    this.prepared.set(name, values);
    return values;
  }

  atLeast(bytes: number): TypedArray {
    if (this.memory.length < bytes) {
      const whole = allocate({ shape: [bytes + ALIGNMENT], dtype: "uint8" });
      const skip = activeBackends()[0].misalignment?.(whole) ?? 0;
      this.memory = whole.subarray(skip, skip + bytes);
    }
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

/** A test of whether a tensor still has the values that it has now. */
export function unchanged(tensor: Tensor): () => boolean {
  const { storage } = tensor;
  const { version } = storage;
  // Whoever has had the array from data() can write to it at any time, unseen.
  const copy = storage.exposures > 0 ? bytesOf(storage.values).slice() : undefined;
  return () =>
    storage.version === version &&
    (copy ? sameBytes(copy, bytesOf(storage.values)) : storage.exposures === 0);
}

export class Plan {
  private readonly layout: Layout;
  private readonly kernels: KernelList;
  /** The position of each source. Buffer 0 is the arena; sources, then the prelude, then results follow. */
  private readonly slots: ReadonlyMap<string, number>;
  private readonly preludeValues: readonly string[];
  /** Whether a kernel touches each source. One that none does may have no values. */
  private readonly isRead: readonly boolean[];
  private readonly weights: readonly Tensor[];
  /** The positions of the sources that a run overwrites. */
  readonly updated: readonly number[];
  private readonly gradients: readonly { slot: number; isNull: boolean; oldIsRead: boolean }[];
  private prepared:
    | { readonly tests: readonly (() => boolean)[]; readonly values: readonly TypedArray[] }
    | undefined;

  constructor(
    readonly graph: GraphData,
    private readonly arena: Arena,
  ) {
    const { sources, prelude } = graph;
    this.layout = layOut(graph);
    const read = new Set(
      this.layout.nodes
        .flatMap(({ inputs }) => inputs.map((name) => lookUp(this.layout.homes, name)))
        .flatMap((home) => ("existing" in home ? home.existing : [])),
    );
    this.preludeValues = prelude
      .flatMap(({ outputs }) => outputs.map(({ name }) => name))
      .filter((name) => read.has(name));
    this.slots = new Map(
      [...sources.map(({ name }) => name), ...this.preludeValues].map((name, slot) => [name, slot]),
    );
    const preludeInputs = new Set(prelude.flatMap(({ inputs }) => inputs));
    this.weights = sources.flatMap((source) =>
      source.kind === "state" && preludeInputs.has(source.name) ? source.tensor : [],
    );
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
      this.layout.nodes.map(({ name, op, inputs, outputs, attrs }) => ({
        node: name,
        kernel: op as KernelName,
        inputs: inputs.map((input) => this.placeOf(input)),
        outputs: outputs.map((output) => this.placeOf(output.name)),
        attrs,
      })),
    );
  }

  private placeOf(name: string): Place {
    const { shape, dtype } = lookUp(this.layout.values, name);
    const home = lookUp(this.layout.homes, name);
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

  /** The values from the prelude, computed again if a weight has changed. */
  private runPrelude(bound: readonly Tensor[]): readonly TypedArray[] {
    const { prepared, graph } = this;
    if (prepared?.tests.every((holds) => holds())) return prepared.values;
    this.prepared = undefined;
    const values = new Map(graph.sources.map(({ name }, slot) => [name, bound[slot]]));
    withTracer(null, () =>
      withGradMode(false, () => replay(graph.prelude, values, countUses(graph))),
    );
    // A view of a weight changes with it, so no other plan may take it for its own.
    const changing = new Set(bound.map(({ storage }) => storage));
    const arrays = this.preludeValues.map((name) => {
      const { storage } = lookUp(values, name);
      return changing.has(storage) ? storage.values : this.arena.share(name, storage.values);
    });
    return (this.prepared = { tests: this.weights.map(unchanged), values: arrays }).values;
  }

  /** Runs on sources from {@link bind}, and returns new tensors for the outputs. */
  run(bound: readonly Tensor[]): Tensor[] {
    const { graph, layout } = this;
    const outputs = graph.outputs.map((_, i) => newTensor(layout.results[i]));
    const grads = this.gradients.map(({ slot, isNull, oldIsRead }) =>
      isNull ? null : gradientFor(bound[slot], oldIsRead),
    );
    const buffers = [this.arena.atLeast(layout.arenaBytes)];
    for (let slot = 0; slot < bound.length; slot++) {
      buffers.push(this.isRead[slot] ? bound[slot].storage.values : unread);
    }
    for (const values of this.runPrelude(bound)) buffers.push(values);
    for (const { storage } of outputs) buffers.push(storage.values);
    for (const grad of grads) if (grad) buffers.push(grad.storage.values);

    for (const slot of this.updated) bound[slot].storage.willChange();
    this.kernels.run(buffers);
    this.gradients.forEach(({ slot }, i) => (bound[slot].storedGrad = grads[i]));
    for (const effect of graph.effects) effect();
    return outputs;
  }
}
