// The tracer for code that also changes state: parameters, buffers, gradients and JavaScript values.

import { entriesOf, shareHooks, Tensor, type Edge, type Scope, type Storage } from "../../autograd";
import type { Spec } from "../../kernels/shape";
import type { GraphData, Source, Write } from "./ir";
import { Recorder } from "../trace/recorder";

/** Whether a trace still holds. */
export type Guard = () => boolean;

/** The fields of a module, with the items of those that are arrays, maps or plain objects. */
function fieldValues(scope: Scope): unknown[] {
  const values: unknown[] = [];
  for (const [, value] of scope.scopeFields()) {
    values.push(value);
    // A long array is data rather than a list of layers, and too slow to compare on every call.
    if (typeof value !== "object" || (Array.isArray(value) && value.length > 1000)) continue;
    for (const [, item] of entriesOf(value)) values.push(item);
  }
  return values;
}

/** What a module keeps of a trace, such as its last activation. No later trace can have read it. */
const isLeftover = (value: unknown): boolean => value instanceof Tensor && !value.storage.hasValues;

function sameValues(a: readonly unknown[], b: readonly unknown[]): boolean {
  const same = (value: unknown, i: number): boolean =>
    Object.is(value, b[i]) || (isLeftover(value) && isLeftover(b[i]));
  return a.length === b.length && a.every(same);
}

export class StepRecorder extends Recorder {
  readonly guards: Guard[] = [];
  private readonly effects: (() => void)[] = [];
  private readonly written = new Map<Storage, Tensor>();
  private readonly grads = new Map<Tensor, Tensor | null>();
  private readonly gradsWritten = new Set<Tensor>();
  private readonly fieldsOnEntry = new Map<Scope, unknown[]>();
  /** The tensors from outside, and the edge that each came with. */
  private readonly watched = new Map<Tensor, Edge | null>();
  /** The leaves that the traced code made with values, as it does the parameters of a new layer. */
  private readonly newParameters = new Set<Tensor>();
  /** The inputs, and whether the tensor given for each has a `.grad`. */
  private readonly inputs = new Map<Tensor, boolean>();

  /** Declares an input like `example`, and returns the tensor that stands for it. */
  addInput(name: string, example: Tensor): Tensor {
    const input = this.standInFor({
      kind: "input",
      name: this.draft.takeName(name),
      ...specOf(example),
    });
    input.requiresGrad = example.requiresGrad;
    shareHooks(example, input);
    input.copiedBy = example.copiedBy;
    this.inputs.set(input, example.isLeaf && example.storedGrad !== null);
    return input;
  }

  private standInFor(source: Source): Tensor {
    const tensor = this.standIn(this.draft.addSource(source).name);
    this.bindSource(tensor.storage, source);
    return tensor;
  }

  guard<Value>(read: () => Value): Value {
    const value = read();
    this.guards.push(() => Object.is(read(), value));
    return value;
  }

  effect(run: () => void): void {
    this.effects.push(run);
  }

  enter(scope: Scope): void {
    if (!this.fieldsOnEntry.has(scope)) this.fieldsOnEntry.set(scope, fieldValues(scope));
  }

  private isOutside(tensor: Tensor): boolean {
    return tensor.storage.hasValues && !this.isLocal(tensor.storage) && !this.aliases.has(tensor);
  }

  /** Freezing a tensor, or converting it, changes what the same code would do. */
  private watch(tensor: Tensor): void {
    if (this.watched.has(tensor) || !this.isOutside(tensor)) return;
    this.watched.set(tensor, tensor.edge);
    const { storage, requiresGrad } = tensor;
    this.guards.push(() => tensor.storage === storage && (tensor.edge !== null) === requiresGrad);
  }

  /** The inputs and tensors from outside, but for those that a write in place gave a new history. */
  givenTensors(): Tensor[] {
    return [...this.inputs.keys(), ...this.watched.keys()].filter(
      (tensor) => tensor.isLeaf || tensor.edge === this.watched.get(tensor),
    );
  }

  override nameOf(tensor: Tensor): string {
    this.watch(tensor);
    if (tensor.edge?.node === null && tensor.storage.hasValues && this.isLocal(tensor.storage))
      this.newParameters.add(tensor);
    return super.nameOf(tensor);
  }

  willSetRequiresGrad(tensor: Tensor): void {
    if (!this.isOutside(tensor)) return;
    this.watch(tensor);
    const wanted = !tensor.requiresGrad;
    this.effect(() => (tensor.requiresGrad = wanted));
  }

  override assign(target: Tensor, value: Tensor): void {
    super.assign(target, value);
    this.written.set(target.storage, target);
  }

  private sourceOf(tensor: Tensor): Source | undefined {
    if (this.isOutside(tensor)) this.nameOf(tensor);
    else if (!this.inputs.has(tensor)) return undefined;
    return this.origins.get(tensor.storage);
  }

  readGrad(tensor: Tensor): Tensor | null {
    if (!this.grads.has(tensor)) {
      const source = this.sourceOf(tensor);
      const present =
        source && (this.inputs.get(tensor) ?? this.guard(() => tensor.storedGrad !== null));
      const name = present ? this.draft.takeName(`${source.name}.grad`) : "";
      this.grads.set(
        tensor,
        present
          ? this.standInFor({
              kind: "grad",
              name,
              of: this.ownerName(tensor, source),
              ...specOf(tensor),
            })
          : null,
      );
    }
    return this.grads.get(tensor) ?? null;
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
   * own in place, gave a module a new one, or flipped one of its flags, as code does that makes
   * state on first use.
   */
  mayInitialise(): boolean {
    if ([...this.written.keys()].some((storage) => storage.hasValues && this.isLocal(storage)))
      return true;
    return [...this.fieldsOnEntry].some(([scope, before]) => {
      const old = new Set(before);
      return fieldValues(scope).some((value, i) =>
        value instanceof Tensor
          ? !old.has(value)
          : typeof value === "boolean" && value !== before[i],
      );
    });
  }

  /** Ends the trace. With `keepLocals`, runs also write back the traced code's own tensors. */
  finish(keepLocals: boolean): Pick<GraphData, "updates" | "gradients" | "effects"> {
    for (const scope of this.fieldsOnEntry.keys()) {
      const values = fieldValues(scope);
      this.guards.push(() => sameValues(fieldValues(scope), values));
    }
    const updates = [...this.written].flatMap(([storage, tensor]): Write[] => {
      const local = storage.hasValues && this.varying.has(storage) && this.isLocal(storage);
      const source = local && keepLocals ? this.addState(tensor) : this.origins.get(storage);
      return source
        ? [{ target: source.name, value: super.nameOf(new Tensor(storage, source)) }]
        : [];
    });
    const kept = keepLocals ? this.newParameters : new Set<Tensor>();
    for (const tensor of kept) this.watched.set(tensor, tensor.edge);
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

function specOf({ shape, dtype }: Spec): Spec {
  return { shape, dtype };
}
