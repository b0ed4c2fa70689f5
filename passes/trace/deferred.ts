// Recording code that runs anew on every call, so that only its tensor operations are put off.
//
// Unlike a trace, this changes nothing that the code can see. Its JavaScript has its effects at once,
// reading a value runs what was recorded, and a tensor that it keeps gets its values afterwards.

import {
  activeTracer,
  execute,
  fromValues,
  isRecording,
  noGrad,
  sameBytes,
  Storage,
  withTracer,
  type Op,
  type Tensor,
} from "../../autograd";
import { bytesOf, type TypedArray } from "../../kernels/base/dtype";
import { sizeOf, type Spec } from "../../kernels/base/shape";
import { lookUp, type GraphData, type Node, type Source } from "../graph/ir";
import { replay } from "../graph/run";
import type { ScopeNames } from "./names";
import { Recorder } from "./recorder";

/** A constant of up to this many elements is computed, and not recorded. */
const MAX_CONSTANT = 4096;

const REWRITTEN = "An array from data() changes after an operator has read it.";

/** The memory of a result that is still to be computed. */
class Pending extends Storage {
  /** Whether the code may hold a tensor with this memory. */
  isVisible = true;
  /** Whether the code is likely to hold one, or else keeping it costs less than computing it again. */
  isWorthKeeping = false;
  /** Off the tape, what no operator reads can only have been computed for later. */
  isLeftOver = false;

  constructor(private recorder: DeferredRecorder | null) {
    super(new Uint8Array(0));
  }

  override get hasValues(): boolean {
    return this.recorder?.hasEnded ?? true;
  }

  override get values(): TypedArray {
    this.recorder?.compute(this);
    return super.values;
  }

  fill(values: TypedArray): void {
    this.recorder = null;
    this.setValues(values);
  }
}

const pendingIn = (tensors: readonly Tensor[]): Pending[] =>
  tensors.map(({ storage }) => storage).filter((storage) => storage instanceof Pending);

export class DeferredRecorder extends Recorder {
  /** Why the rest of the call ran eagerly, if it did. */
  obstacle: string | undefined;
  hasEnded = false;
  private readonly pending: Pending[] = [];
  private isHiding = false;
  private graph: GraphData | undefined;
  /** The first values of arrays that the code has from `data()`, and so can change unseen. */
  private readonly exposed = new Map<Storage, TypedArray>();
  /** Once the call has ended, what its other values can be computed from. */
  private readonly saved = new Map<string, { readonly values: TypedArray }>();

  /** @param readLater The values that were read after earlier calls. This one adds its own. */
  constructor(
    names: ScopeNames,
    private readonly readLater: string[],
  ) {
    super({ names, maxConstant: MAX_CONSTANT });
  }

  get hasStopped(): boolean {
    return this.obstacle !== undefined;
  }

  protected override emptyStorage(): Storage {
    const storage = new Pending(this);
    storage.isVisible = !this.isHiding;
    this.pending.push(storage);
    return storage;
  }

  // The JavaScript runs on every call, so it needs no guards and no replay.

  override guard<Value>(read: () => Value): Value {
    return read();
  }

  override watch(): void {}

  override willSetRequiresGrad(): void {}

  override effect(run: () => void): void {
    run();
  }

  override feed(name: string, spec: Spec, read: () => TypedArray): Tensor {
    const values = read();
    return super.feed(name, spec, () => values);
  }

  private hasChanged(storage: Storage): boolean {
    const first = this.exposed.get(storage);
    return first !== undefined && !sameBytes(bytesOf(first), bytesOf(storage.values));
  }

  private noteExposed({ storage, requiresGrad }: Tensor): void {
    // Weights are too large to compare on every call.
    if (storage.exposures === 0 || requiresGrad || this.names.keyOf(storage)) return;
    if (!this.exposed.has(storage)) this.exposed.set(storage, storage.values.slice());
    else if (this.hasChanged(storage)) this.stop(REWRITTEN);
  }

  override record<Attrs extends object>(
    op: Op<Attrs>,
    inputs: readonly Tensor[],
    attrs: Attrs,
    specs: readonly Spec[],
  ): Tensor[] {
    // The numbers of a small constant then enter the graph as values, which may vary between calls.
    if (this.computes(inputs, specs)) return execute(op, inputs, attrs, specs);
    for (const input of inputs) this.noteExposed(input);
    if (this.hasStopped) return execute(op, inputs, attrs, specs);

    const outputs = super.record(op, inputs, attrs, specs);
    for (const storage of pendingIn(inputs)) {
      storage.isLeftOver &&= op.view === true;
      storage.isWorthKeeping ||= op.name === "detach";
    }
    const { storage, shape } = outputs[0];
    if (op.view || this.isHiding || !(storage instanceof Pending)) return outputs;
    // To compute it again would take a copy of such a weight from before its update.
    const isLargerWeight = (input: Tensor): boolean =>
      input.edge?.node === null && sizeOf(input.shape) > sizeOf(shape);
    storage.isLeftOver = !isRecording(inputs);
    storage.isWorthKeeping =
      sizeOf(shape) === 1 || (!storage.isLeftOver && inputs.some(isLargerWeight));
    return outputs;
  }

  override assign(target: Tensor, value: Tensor): void {
    if (this.hasStopped) return bytesOf(target.storage.values).set(bytesOf(value.storage.values));
    super.assign(target, value);
    for (const storage of pendingIn([value])) storage.isVisible = false;
  }

  /** See {@link unobserved}. */
  hiding(backward: () => void): void {
    this.isHiding = true;
    backward();
    this.isHiding = false;
  }

  willCallBack(): void {
    this.isHiding = false;
  }

  /** All that was recorded, with no outputs yet. */
  private recorded(): GraphData {
    const { sources, nodes } = this.draft;
    const writes = (): ReturnType<Recorder["finish"]> => noGrad(() => this.finish(true));
    return (this.graph ??= { sources, prelude: [], nodes, outputs: [], ...this.during(writes) });
  }

  /** The tensor that a source of the graph is in this call. */
  tensorOf(source: Source): Tensor {
    if (source.kind === "feed") return fromValues(source.read(), source.shape, source.dtype);
    if ("tensor" in source) return source.tensor;
    return this.tensorOf(this.sourceNamed((source as { of: string }).of)).storedGrad as Tensor;
  }

  private sourceNamed(name: string): Source {
    return lookUp(this.draft.values, name) as Source;
  }

  private nameHeldBy(storage: Storage): string {
    return this.held.get(storage) as string;
  }

  /** Runs what was recorded one operator at a time, and gives every stand-in its values. */
  stop(reason: string): void {
    if (this.hasStopped) return;
    const { sources, nodes, updates } = this.recorded();
    this.obstacle = reason;
    const values = new Map<string, Tensor>();
    for (const source of sources) {
      const tensor = this.tensorOf(source);
      const first = this.exposed.get(tensor.storage);
      values.set(source.name, first ? fromValues(first, source.shape, source.dtype) : tensor);
    }
    const taken = new Set([...values.values()].map(({ storage }) => storage));
    withTracer(null, () => noGrad(() => replay(nodes, values)));
    const unshared = (name: string): TypedArray => {
      const { storage } = lookUp(values, name);
      return taken.has(storage) ? storage.values.slice() : (taken.add(storage), storage.values);
    };
    for (const storage of this.pending) storage.fill(unshared(this.nameHeldBy(storage)));
    // Each write was counted when it was recorded, so the versions stay as they are.
    const written = updates.map(({ value }) => bytesOf(unshared(value)));
    updates.forEach(({ target }, i) => {
      bytesOf(this.tensorOf(this.sourceNamed(target)).storage.values).set(written[i]);
    });
    this.setGrads(this.gradsWritten);
  }

  private setGrads(owners: Iterable<Tensor>): void {
    for (const owner of owners) owner.storedGrad = this.grads.get(owner) ?? null;
  }

  /** The nodes that compute `names` from those that `isKnown` accepts, and which of those they read. */
  private pathTo(names: string[], isKnown: (name: string) => boolean): [Node[], string[]] {
    const needed = new Set(names);
    const nodes = this.draft.nodes.toReversed().filter(({ inputs, outputs }) => {
      const isNeeded = outputs.some(({ name }) => needed.has(name) && !isKnown(name));
      if (isNeeded) for (const input of inputs) needed.add(input);
      return isNeeded;
    });
    return [nodes.reverse(), [...needed].filter(isKnown)];
  }

  /**
   * Ends the call. `run` gets its graph, whose outputs are `results` and whatever else the code seems
   * to have kept. It gives their values, or else why it cannot.
   */
  end(results: readonly Tensor[], run: (graph: GraphData) => Tensor[] | string): void {
    if ([...this.exposed.keys()].some((storage) => this.hasChanged(storage))) this.stop(REWRITTEN);
    if (this.hasStopped) return;
    const graph = this.recorded();
    // The graph has no place for the gradient of a tensor that the call itself computed.
    const own = [...this.gradsWritten].filter((tensor) => !this.sourceOf(tensor));
    this.setGrads(own);
    const ownGrads = own.flatMap(({ storedGrad }) => storedGrad ?? []);
    const certain = new Set(pendingIn([...results, ...ownGrads]));
    const isLikely = (storage: Pending): boolean =>
      storage.isWorthKeeping ||
      storage.isLeftOver ||
      this.readLater.includes(this.nameHeldBy(storage));
    const [kept, others]: Pending[][] = [[], []];
    for (const storage of this.pending) {
      if (certain.has(storage) || (storage.isVisible && isLikely(storage))) kept.push(storage);
      else if (storage.isVisible) others.push(storage);
    }

    const keptByName = new Map(kept.map((storage) => [this.nameHeldBy(storage), storage]));
    const [, needed] = this.pathTo(
      others.map((storage) => this.nameHeldBy(storage)),
      (name) => keptByName.has(name) || !this.draft.producers.has(name),
    );
    for (const name of needed.filter((each) => !keptByName.has(each)))
      this.saved.set(name, this.tensorOf(this.sourceNamed(name)).storage.lend());
    const outputs = run({
      ...graph,
      outputs: kept.map((storage, i) => ({ name: `${i}`, value: this.nameHeldBy(storage) })),
    });
    if (typeof outputs === "string") return this.stop(outputs);
    kept.forEach((storage, i) => storage.fill(outputs[i].storage.values));
    for (const name of needed.filter((each) => keptByName.has(each)))
      this.saved.set(name, lookUp(keptByName, name).lend());
    this.hasEnded = true;
  }

  /** Gives `storage` its values: by stopping or, once the call has ended, by computing them again. */
  compute(storage: Pending): void {
    if (!this.hasEnded) return this.stop("A value is read.");
    const name = this.nameHeldBy(storage);
    if (!this.readLater.includes(name)) this.readLater.push(name);
    const [nodes, known] = this.pathTo([name], (each) => this.saved.has(each));
    const values = new Map<string, Tensor>();
    for (const each of known) {
      const { shape, dtype } = lookUp(this.draft.values, each);
      values.set(each, fromValues(lookUp(this.saved, each).values, shape, dtype));
    }
    withTracer(null, () => noGrad(() => replay(nodes, values)));
    storage.fill(lookUp(values, name).storage.values.slice());
  }
}

/** Runs a backward pass. Until it calls the user's code, nothing can keep what it computes. */
export function unobserved(backward: () => void): void {
  const tracer = activeTracer();
  if (tracer instanceof DeferredRecorder) tracer.hiding(backward);
  else backward();
}
