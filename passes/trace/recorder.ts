// The tracer that writes operators into a graph.

import {
  activeScopes,
  execute,
  fromValues,
  isGradEnabled,
  nextStorageId,
  pathOf,
  Storage,
  Tensor,
  type Op,
  type Scope,
  type Tracer,
} from "../../autograd";
import { bytesOf, type TypedArray } from "../../kernels/dtype";
import { GraphError } from "../../kernels/errors";
import { sameShape, type Spec } from "../../kernels/shape";
import type { Draft } from "../graph/draft";
import { lookUp, type Source } from "../graph/ir";

function escaped(): Error {
  return new GraphError(
    "This tensor was made while compile() or trace() followed a function, and has no values. Return " +
      "it from the function. To carry a value from one call to the next, copy_() it into a tensor " +
      "that was made outside.",
  );
}

function memo<Key, Result>(compute: (key: Key) => Result): (key: Key) => Result {
  const known = new Map<Key, Result>();
  return (key) => known.get(key) ?? (known.set(key, compute(key)).get(key) as Result);
}

/** Records computation. What changes state is left to subclasses. */
export class Recorder implements Tracer {
  /** What new names start with, in place of the path of the running module. */
  prefix: string | undefined;
  /** The value that each storage holds now, in the shape that it was written in. */
  protected readonly held = new WeakMap<Storage, string>();
  /** The source that each storage started as. */
  protected readonly origins = new WeakMap<Storage, Source>();
  /** Tensors that are a view of what their storage `held` when they were made. */
  private readonly views = new WeakMap<Tensor, { readonly of: string; readonly value: string }>();
  /** The reshapes and detached aliases that the traced code made, whoever owns their memory. */
  protected readonly aliases = new WeakSet<Tensor>();
  /** Storages that have values, but other ones on each run. */
  protected readonly varying = new WeakSet<Storage>();
  /** Values that were computed inside `noGrad`, which stop gradients when used outside it. */
  private readonly ungraded = new Set<string>();
  private readonly startedWithGrad = isGradEnabled();
  private readonly firstId = nextStorageId();
  private readonly lasting: [first: number, end: number][] = [];
  private readonly pathsIn = memo((scope: Scope) => scope.scopePaths());
  private readonly keysIn = memo(
    (scope: Scope) =>
      new Map([...scope.scopeTensors()].reverse().map(([key, { storage }]) => [storage, key])),
  );

  constructor(readonly draft: Draft) {
    for (const source of draft.sources) {
      if (source.kind === "state") this.bindSource(source.tensor.storage, source);
    }
  }

  /** A tensor without values that stands for the value `name`. */
  standIn(name: string): Tensor {
    const storage = new Storage(escaped);
    this.held.set(storage, name);
    return new Tensor(storage, lookUp(this.draft.values, name));
  }

  protected bindSource(storage: Storage, source: Source): string {
    this.origins.set(storage, source);
    this.held.set(storage, source.name);
    return source.name;
  }

  protected scoped(base: string): string {
    const path = this.prefix ?? pathOf(activeScopes(), this.pathsIn);
    return path ? `${path}.${base}` : base;
  }

  /** Whether the traced code made this storage, and so would make it again on every call. */
  protected isLocal({ id }: Storage): boolean {
    return id >= this.firstId && id >= (this.lasting.findLast(([first]) => first <= id)?.[1] ?? 0);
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

  /** Makes a tensor from outside into a source. */
  protected addState(tensor: Tensor): Source {
    const key = activeScopes()
      .map((scope) => this.keysIn(scope).get(tensor.storage))
      .find(Boolean);
    const { shape, dtype } = tensor;
    return this.draft.addSource({
      kind: "state",
      name: this.draft.takeName(key ?? "state"),
      shape,
      dtype,
      tensor,
    });
  }

  private capture(tensor: Tensor): string {
    const { shape, dtype, storage } = tensor;
    const { values } = storage;
    if (!this.isLocal(storage)) return this.bindSource(storage, this.addState(tensor));
    const name = this.draft.takeName(this.scoped("constant"));
    this.draft.addSource({
      kind: "constant",
      name,
      shape,
      dtype,
      tensor: fromValues(values.slice(), shape, dtype),
    });
    this.held.set(storage, name);
    return name;
  }

  private addView(op: "reshape" | "detach", input: string, { shape, dtype }: Spec): string {
    const attrs = op === "reshape" ? { shape } : {};
    return this.draft.addCall(this.scoped(op), op, [input], attrs, [{ shape, dtype }]).name;
  }

  /** The name of the value that `tensor` holds now. */
  nameOf(tensor: Tensor): string {
    const held = this.held.get(tensor.storage) ?? this.capture(tensor);
    const view = this.views.get(tensor);
    let value = view?.of === held ? view.value : held;
    if (!sameShape(lookUp(this.draft.values, value).shape, tensor.shape))
      value = this.addView("reshape", value, tensor);
    if (isGradEnabled() && this.ungraded.has(value) && !tensor.requiresGrad)
      value = this.addView("detach", value, tensor);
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
    if (!inputs.every((input) => this.isConstant(input)))
      return node.outputs.map(({ name }) => this.standIn(name));
    // What is constant is computed too, so that the code may read it, or keep it for later calls.
    const outputs = execute(op, inputs, attrs, specs);
    outputs.forEach(({ storage }, i) => this.held.set(storage, node.outputs[i].name));
    return outputs;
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
  }

  feed(base: string, { shape, dtype }: Spec, read: () => TypedArray): Tensor {
    const name = this.draft.takeName(this.scoped(base));
    return this.standIn(this.draft.addSource({ kind: "feed", name, shape, dtype, read }).name);
  }
}
