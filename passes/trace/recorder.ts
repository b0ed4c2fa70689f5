// The tracer that writes a graph: operators, writes in place, gradients and effects.

import {
  execute,
  fromValues,
  isGradEnabled,
  nextStorageId,
  shareHooks,
  Storage,
  Tensor,
  withScopes,
  withTracer,
  type Edge,
  type Op,
  type Tracer,
} from "../../autograd";
import { bytesOf, type TypedArray } from "../../kernels/base/dtype";
import { GraphError } from "../../kernels/base/errors";
import { sameShape, sizeOf, type Spec } from "../../kernels/base/shape";
import { Draft } from "../graph/draft";
import { lookUp, type GraphData, type Source, type Value, type Write } from "../graph/ir";
import { Guards } from "./guards";
import { ScopeNames } from "./names";

function escaped(): Error {
  return new GraphError(
    "This tensor was made while compile() or trace() followed a function, and has no values. Return " +
      "it from the function. To carry a value from one call to the next, copy_() it into a tensor " +
      "that was made outside.",
  );
}

const specOf = ({ shape, dtype }: Spec): Spec => ({ shape, dtype });

export interface RecorderOptions {
  /** The graph to go on with. */
  readonly draft?: Draft;
  readonly names?: ScopeNames;
  /** A constant with more elements is recorded but not computed, so the code cannot read it. */
  readonly maxConstant?: number;
  /** See {@link Tracer.keepsParts}. */
  readonly keepsParts?: boolean;
}

/**
 * The traced code gets stand-ins: tensors with a shape and no values. A storage is local if that
 * code made it, and so would make it again on every call. Any other becomes a `state` source.
 */
export class Recorder implements Tracer {
  readonly draft: Draft;
  readonly guards = new Guards();
  /** What new names start with, in place of the path of the running module. */
  prefix: string | undefined;
  readonly keepsParts: boolean;
  protected readonly names: ScopeNames;
  private readonly maxConstant: number;
  /** The value that each storage holds now, in the shape that it was written in. */
  protected readonly held = new Map<Storage, string>();
  /** The source that each storage started as. */
  private readonly origins = new Map<Storage, Source>();
  /** Tensors that are a view of what their storage `held` when they were made. */
  private readonly views = new Map<Tensor, { readonly of: string; readonly value: string }>();
  /** The reshapes and detached aliases that the traced code made, whoever owns their memory. */
  private readonly aliases = new Set<Tensor>();
  /** The storages that were written in place, each with a tensor that has it. */
  private readonly written = new Map<Storage, Tensor>();
  /** Those of them that got other values than constants. */
  private readonly varying = new Set<Storage>();
  /** Values that were computed inside `noGrad`, which stop gradients when used outside it. */
  private readonly ungraded = new Set<string>();
  private readonly startedWithGrad = isGradEnabled();
  private readonly firstId = nextStorageId();
  /** The ranges of storage ids that are not local although the traced code made them. */
  private readonly lasting: [first: number, end: number][] = [];
  /** The inputs, and whether the tensor given for each has a `.grad`. */
  private readonly inputs = new Map<Tensor, boolean>();
  /** The tensors from outside, and the edge that each came with. */
  private readonly outside = new Map<Tensor, Edge | null>();
  /** The local leaves with values, such as the parameters of a layer that the code made. */
  private readonly newParameters = new Set<Tensor>();
  /** The `.grad` of each tensor as the traced code sees it, and the tensors on which it set one. */
  protected readonly grads = new Map<Tensor, Tensor | null>();
  protected readonly gradsWritten = new Set<Tensor>();
  private readonly effects: (() => void)[] = [];

  constructor(options: RecorderOptions = {}) {
    this.draft = options.draft ?? new Draft();
    this.names = options.names ?? new ScopeNames();
    this.keepsParts = options.keepsParts ?? false;
    this.maxConstant = options.maxConstant ?? Infinity;
    for (const source of this.draft.sources) {
      if (source.kind === "state") this.bindSource(source.tensor.storage, source);
    }
  }

  /** Runs `fn` with its tensor operations going into the graph. */
  during<Result>(fn: () => Result): Result {
    return withTracer(this, () => withScopes([], fn));
  }

  protected emptyStorage(): Storage {
    return new Storage(escaped);
  }

  /** A tensor without values that stands for the value `name`. */
  standIn(name: string): Tensor {
    return this.standInOf(lookUp(this.draft.values, name));
  }

  private standInOf(value: Value): Tensor {
    const storage = this.emptyStorage();
    this.held.set(storage, value.name);
    return new Tensor(storage, value);
  }

  private standInFor(source: Source): Tensor {
    const tensor = this.standIn(this.draft.addSource(source).name);
    this.bindSource(tensor.storage, source);
    return tensor;
  }

  /** Declares an input like `example`, and returns the tensor that stands for it. */
  addInput(base: string, example: Tensor): Tensor {
    const name = this.draft.takeName(base);
    const input = this.standInFor({ kind: "input", name, ...specOf(example) });
    input.requiresGrad = example.requiresGrad;
    shareHooks(example, input);
    input.copiedBy = example.copiedBy;
    this.inputs.set(input, example.isLeaf && example.storedGrad !== null);
    return input;
  }

  private bindSource(storage: Storage, source: Source): string {
    this.origins.set(storage, source);
    this.held.set(storage, source.name);
    return source.name;
  }

  /** `base`, after the path of the running module. */
  scoped(base: string): string {
    const path = this.prefix ?? this.names.path();
    return path ? `${path}.${base}` : base;
  }

  private isLocal({ id }: Storage): boolean {
    return id >= this.firstId && id >= (this.lasting.findLast(([first]) => first <= id)?.[1] ?? 0);
  }

  private isOutside(tensor: Tensor): boolean {
    return tensor.storage.hasValues && !this.isLocal(tensor.storage) && !this.aliases.has(tensor);
  }

  outlive(first: number, end: number): void {
    this.lasting.push([first, end]);
  }

  isConstant(tensor: Tensor): boolean {
    const { storage } = tensor;
    return storage.hasValues && this.isLocal(storage) && !this.varying.has(storage);
  }

  expose(tensor: Tensor): void {
    this.held.delete(tensor.storage);
  }

  protected addState(tensor: Tensor, key = this.names.keyOf(tensor.storage)): Source {
    const name = this.draft.takeName(key ?? "state");
    return this.draft.addSource({ kind: "state", name, ...specOf(tensor), tensor });
  }

  /** Makes a source of a tensor that has values. */
  private capture(tensor: Tensor): string {
    const { shape, dtype, storage } = tensor;
    const { values } = storage;
    if (!this.isLocal(storage)) return this.bindSource(storage, this.addState(tensor));
    const name = this.draft.takeName(this.scoped("constant"));
    const copy = fromValues(storage.isFinal ? values : values.slice(), shape, dtype);
    this.draft.addSource({ kind: "constant", name, shape, dtype, tensor: copy });
    this.held.set(storage, name);
    return name;
  }

  /** Freezing a tensor from outside, or converting it, changes what the same code would do. */
  private noteOutside(tensor: Tensor): void {
    if (this.outside.has(tensor)) return;
    this.outside.set(tensor, tensor.edge);
    const { storage, requiresGrad } = tensor;
    this.guards.add(() => tensor.storage === storage && (tensor.edge !== null) === requiresGrad);
  }

  /** The inputs and tensors from outside, but for those that a write in place gave a new history. */
  givenTensors(): Tensor[] {
    return [...this.inputs.keys(), ...this.outside.keys()].filter(
      (tensor) => tensor.isLeaf || tensor.edge === this.outside.get(tensor),
    );
  }

  /** The name of the value that `tensor` holds now. */
  nameOf(tensor: Tensor): string {
    if (this.isOutside(tensor)) this.noteOutside(tensor);
    else if (tensor.edge?.node === null && tensor.storage.hasValues && this.isLocal(tensor.storage))
      this.newParameters.add(tensor);
    return this.valueIn(tensor);
  }

  private addView(op: "reshape" | "detach", input: string, attrs: object, spec: Spec): string {
    return this.draft.addCall(this.scoped(op), op, [input], attrs, [spec]).name;
  }

  private valueIn(tensor: Tensor): string {
    const held = this.held.get(tensor.storage) ?? this.capture(tensor);
    const view = this.views.get(tensor);
    let value = view?.of === held ? view.value : held;
    if (!sameShape(lookUp(this.draft.values, value).shape, tensor.shape))
      value = this.addView("reshape", value, { shape: tensor.shape }, tensor);
    if (isGradEnabled() && this.ungraded.has(value) && !tensor.requiresGrad)
      value = this.addView("detach", value, {}, tensor);
    if (value !== held) this.views.set(tensor, { of: held, value });
    return value;
  }

  record<Attrs extends object>(
    op: Op<Attrs>,
    inputs: readonly Tensor[],
    attrs: Attrs,
    specs: readonly Spec[],
  ): Tensor[] {
    const names = inputs.map((input) => this.nameOf(input));
    const node = this.draft.addCall(this.scoped(op.name), op.name, names, attrs, specs);
    if (this.startedWithGrad && !isGradEnabled())
      node.outputs.forEach(({ name }) => this.ungraded.add(name));
    if (op.view) {
      const view = new Tensor(inputs[0].storage, specs[0]);
      this.views.set(view, { of: this.held.get(view.storage) ?? "", value: node.name });
      this.aliases.add(view);
      return [view];
    }
    if (!this.computes(inputs, specs)) return node.outputs.map((value) => this.standInOf(value));
    // What is constant is computed too, so that the code may read it, or keep it for later calls.
    const outputs = execute(op, inputs, attrs, specs);
    outputs.forEach(({ storage }, i) => this.held.set(storage, node.outputs[i].name));
    return outputs;
  }

  /** Whether an operator on these inputs gives constants with values. */
  protected computes(inputs: readonly Tensor[], specs: readonly Spec[]): boolean {
    for (let i = 0; i < inputs.length; i++) if (!this.isConstant(inputs[i])) return false;
    return sizeOf(specs[0].shape) <= this.maxConstant;
  }

  assign(target: Tensor, value: Tensor): void {
    const { storage } = target;
    if (this.isConstant(target) && this.isConstant(value)) {
      bytesOf(storage.values).set(bytesOf(value.storage.values));
    } else {
      if (!this.held.has(storage) && !this.isLocal(storage)) this.nameOf(target);
      this.varying.add(storage);
    }
    this.held.set(storage, this.held.get(value.storage) ?? this.nameOf(value));
    this.written.set(storage, target);
  }

  feed(base: string, spec: Spec, read: () => TypedArray): Tensor {
    const name = this.draft.takeName(this.scoped(base));
    return this.standIn(this.draft.addSource({ kind: "feed", name, ...specOf(spec), read }).name);
  }

  guard<Value>(read: () => Value): Value {
    const value = read();
    this.guards.add(() => Object.is(read(), value));
    return value;
  }

  watch(owner: object, key?: PropertyKey): void {
    this.guards.watch(owner, key);
  }

  effect(run: () => void): void {
    this.effects.push(run);
  }

  willSetRequiresGrad(tensor: Tensor): void {
    if (!this.isOutside(tensor)) return;
    this.noteOutside(tensor);
    const wanted = !tensor.requiresGrad;
    this.effects.push(() => (tensor.requiresGrad = wanted));
  }

  /** The source of an input or of a tensor from outside. Only those have a `.grad` in the graph. */
  protected sourceOf(tensor: Tensor): Source | undefined {
    if (this.isOutside(tensor)) this.nameOf(tensor);
    else if (!this.inputs.has(tensor)) return undefined;
    return this.origins.get(tensor.storage);
  }

  readGrad(tensor: Tensor): Tensor | null {
    if (!this.grads.has(tensor)) this.grads.set(tensor, this.initialGrad(tensor));
    return this.grads.get(tensor) ?? null;
  }

  private initialGrad(tensor: Tensor): Tensor | null {
    const source = this.sourceOf(tensor);
    if (!source || !(this.inputs.get(tensor) ?? this.guard(() => tensor.storedGrad !== null)))
      return null;
    const [name, of] = [this.draft.takeName(`${source.name}.grad`), this.ownerName(tensor, source)];
    return this.standInFor({ kind: "grad", name, of, ...specOf(tensor) });
  }

  writeGrad(tensor: Tensor, grad: Tensor | null): void {
    this.grads.set(tensor, grad);
    this.gradsWritten.add(tensor);
  }

  /** A gradient belongs to a tensor, but the source of its storage may be that of a detached alias. */
  private ownerName(tensor: Tensor, source: Source): string {
    if (source.kind !== "state" || source.tensor === tensor) return source.name;
    const isOwn = (other: Source): boolean => other.kind === "state" && other.tensor === tensor;
    return (this.draft.sources.find(isOwn) ?? this.addState(tensor)).name;
  }

  /**
   * Whether this may be a first call that differs from the later ones: it changed a tensor of its
   * own in place, or gave a module a new tensor or flag, as code does that makes state on first use.
   */
  mayInitialise(): boolean {
    const isOwn = (storage: Storage): boolean => storage.hasValues && this.isLocal(storage);
    return [...this.written.keys()].some(isOwn) || this.guards.hasNewState();
  }

  /** Ends the trace. With `keepLocals`, runs also write back the traced code's own tensors. */
  finish(keepLocals: boolean): Pick<GraphData, "updates" | "gradients" | "effects"> {
    const updates = [...this.written].flatMap(([storage, tensor]): Write[] => {
      const local = storage.hasValues && this.varying.has(storage) && this.isLocal(storage);
      const source = local && keepLocals ? this.addState(tensor) : this.origins.get(storage);
      return source
        ? [{ target: source.name, value: this.valueIn(new Tensor(storage, source)) }]
        : [];
    });
    const kept = keepLocals ? this.newParameters : new Set<Tensor>();
    for (const tensor of kept) this.outside.set(tensor, tensor.edge);
    const gradients = [...this.gradsWritten].flatMap((tensor): Write<string | null>[] => {
      const source = kept.has(tensor) ? this.addState(tensor) : this.sourceOf(tensor);
      const grad = this.grads.get(tensor);
      return source
        ? [{ target: this.ownerName(tensor, source), value: grad ? this.nameOf(grad) : null }]
        : [];
    });
    return { updates, gradients, effects: this.effects };
  }
}
