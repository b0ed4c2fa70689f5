// The exporter's tracer, which keeps marked functions whole and leaves the model as it was.

import {
  activeScopes,
  applyAll,
  fromValues,
  isRecording,
  kindOf,
  noGrad,
  Tensor,
  type Op,
  type Scope,
  type Storage,
} from "../../../../autograd";
import { activate } from "../../../../autograd/ops/epilogue";
import type { TypedArray } from "../../../../kernels/base/dtype";
import { GradsmithError, GraphError } from "../../../../kernels/base/errors";
import { sizeOf, type Shape, type Spec } from "../../../../kernels/base/shape";
import type { Epilogue, RowNormAttrs } from "../../../../kernels/signatures";
import { Module } from "../../../../layers/module";
import type { Node, Source } from "../../../../passes/graph/ir";
import { Recorder } from "../../../../passes/trace/recorder";
import { mapTensors } from "../../../../passes/trace/tree";
import type { DataType } from "../proto/data-types";
import { translations } from "./operators";
import { placeholder } from "./placeholder";

/** What is the same at every size, and has up to this many elements, is stored and not computed. */
const FOLDED_ELEMENTS = 4096;

/** A tensor that a function takes or gives, and the key that it has in an object of them. */
export interface Terminal {
  readonly value: string;
  readonly key?: string;
}

const keyIn = (path: readonly string[]): string | undefined =>
  /\D/.test(path.at(-1) ?? "") ? path.at(-1) : undefined;

/** A function and its example arguments. */
export interface Target {
  /** What its graph is called. */
  readonly name: string;
  readonly fn: (...args: unknown[]) => unknown;
  readonly args: readonly unknown[];
  /** The names of weights that belong to no module that it runs. */
  readonly names?: ReadonlyMap<Storage, string>;
  /** The types that its own file has for its inputs and outputs, if it was imported. */
  readonly types?: Readonly<Record<"inputs" | "outputs", readonly (DataType | undefined)[]>>;
}

/** The separate steps of what a pass has fused into one kernel. */
export function unfused(op: Op, inputs: readonly Tensor[], attrs: object): Tensor[] | undefined {
  const { activation, residual, before, after } = attrs as Epilogue & Partial<RowNormAttrs>;
  if (before ?? after) return op.decompose?.(inputs, attrs);
  if (!activation && !residual) return undefined;
  const plain = { ...attrs, activation: undefined, residual: false };
  const [y, ...rest] = applyAll(op, residual ? inputs.slice(0, -1) : inputs, plain);
  return [activate(activation, residual ? y.add(inputs[inputs.length - 1]) : y), ...rest];
}

/** Gives a function that restores the mode and the fields of `module`. */
function snapshot(module: Module): () => void {
  const [fields, training] = [Object.getOwnPropertyDescriptors(module), module.training];
  return () => {
    const added = Object.keys(module).filter((key) => !Object.hasOwn(fields, key));
    for (const key of added) Reflect.deleteProperty(module, key);
    Object.defineProperties(module, fields).training = training;
  };
}

export class ExportRecorder extends Recorder {
  readonly given: Terminal[] = [];
  readonly results: Terminal[] = [];
  /** For a node that is made of others, the values that they give. */
  readonly parts = new Map<Node, readonly string[]>();
  /** The small values that are known without the inputs and the weights. */
  readonly folded = new Map<string, Tensor>();
  /** The sources that seed random operators, which an ONNX runtime seeds in its own way. */
  readonly randomKeys = new Set<string>();
  /** The number of elements in the largest constant that was computed. */
  largestConstant = 0;
  private readonly marks = new WeakMap<Tensor, { readonly of?: string; readonly value: string }>();
  /** What puts each module that ran back as it was. */
  private readonly undo = new Map<Module, () => void>();
  private keys = new Map<Storage, string>();

  /** @param limit Constants with more elements are not computed, since nothing should read them. */
  constructor(limit?: number) {
    super({ maxConstant: limit });
  }

  /** Calls `fn` in evaluation mode, with the tensors of `args` in the given shapes. */
  follow({ fn, args, names }: Target, shapes: readonly Shape[]): this {
    this.keys = new Map(names);
    const standIns = mapTensors(args, ({ dtype }, path) => {
      const spec = { shape: shapes[this.given.length], dtype };
      const input = this.addInput("input", placeholder(spec));
      this.given.push({ value: this.nameOf(input), key: keyIn(path) });
      return input;
    }) as unknown[];
    try {
      this.during(() => this.collect(fn(...standIns)));
    } catch (error) {
      const last = this.draft.nodes.at(-1);
      if (error instanceof GradsmithError && !error.layer?.includes('"') && last) {
        error.message = `After node "${last.name}": ${error.message}`;
      }
      throw error;
    } finally {
      for (const restore of this.undo.values()) restore();
    }
    return this;
  }

  private collect(result: unknown): void {
    if (kindOf(result) === "Promise") {
      throw new GraphError("onnx.save expects a synchronous function, got an asynchronous one.");
    }
    mapTensors(result, (tensor, path) =>
      this.results.push({ value: this.nameOf(tensor), key: keyIn(path) }),
    );
  }

  protected override addState(tensor: Tensor): Source {
    // A lazy layer gets its weights in the middle of the trace.
    if (!this.keys.has(tensor.storage)) {
      for (const [key, { storage }] of activeScopes()[0]?.scopeTensors() ?? []) {
        if (!this.keys.has(storage)) this.keys.set(storage, key);
      }
    }
    return super.addState(tensor, this.keys.get(tensor.storage));
  }

  enter(scope: Scope): void {
    if (!(scope instanceof Module) || this.undo.has(scope)) return;
    for (const module of scope.modules()) {
      if (!this.undo.has(module)) this.undo.set(module, snapshot(module));
      module.training = false;
    }
  }

  override nameOf(tensor: Tensor): string {
    const mark = this.marks.get(tensor);
    return mark && mark.of === this.held.get(tensor.storage) ? mark.value : super.nameOf(tensor);
  }

  override assign(target: Tensor, value: Tensor): void {
    const name = this.nameOf(value);
    super.assign(target, value);
    this.held.set(target.storage, name);
  }

  override feed(name: string, spec: Spec, read: () => TypedArray): Tensor {
    const tensor = super.feed(name, spec, read);
    if (name === "randomKey") this.randomKeys.add(this.nameOf(tensor));
    return tensor;
  }

  private noteConstants(outputs: Tensor[]): Tensor[] {
    for (const output of outputs.filter((each) => this.isConstant(each))) {
      const { shape, dtype, storage } = output;
      this.largestConstant = Math.max(this.largestConstant, sizeOf(shape));
      if (sizeOf(shape) > FOLDED_ELEMENTS) continue;
      this.folded.set(this.nameOf(output), fromValues(storage.values.slice(), shape, dtype));
    }
    return outputs;
  }

  private addNode(
    op: string,
    inputs: readonly Tensor[],
    attrs: object,
    specs: readonly Spec[],
  ): Node {
    const names = inputs.map((input) => this.nameOf(input));
    return this.draft.addCall(this.scoped(op), op, names, attrs, specs);
  }

  /** Adds a node whose outputs have no values. */
  private addOpaque(...call: Parameters<ExportRecorder["addNode"]>): Tensor[] {
    return this.addNode(...call).outputs.map(({ name }) => this.standIn(name));
  }

  /** Adds a node that gives `results`, which other nodes have computed already. */
  private addWhole(
    op: string,
    inputs: readonly Tensor[],
    attrs: object,
    results: Tensor[],
  ): Tensor[] {
    const parts = results.map((result) => this.nameOf(result));
    const node = this.addNode(op, inputs, attrs, results);
    this.parts.set(node, parts);
    const outputs = results.map((result, i) => {
      const isNew = !inputs.includes(result) && results.indexOf(result) === i;
      // Only the tensor itself has its place on the tape, for code that takes a gradient.
      if (!isNew && isRecording([result])) return result;
      const output = isNew ? result : new Tensor(result.storage, result);
      output.copiedBy = result.copiedBy;
      this.marks.set(output, { of: this.held.get(output.storage), value: node.outputs[i].name });
      return output;
    });
    return this.noteConstants(outputs);
  }

  mark(name: string, inputs: readonly Tensor[], attrs: object, compute: () => Tensor[]): Tensor[] {
    if (!Object.hasOwn(translations, name)) return compute();
    const { lower, replace, declare } = translations[name];
    if (replace) return this.addWhole(name, inputs, attrs, [replace(inputs, attrs)]);
    let results: Tensor[];
    try {
      results = compute();
    } catch (error) {
      const specs = error instanceof GraphError && declare?.(inputs, attrs);
      if (!specs) throw error;
      return this.addOpaque(name, inputs, attrs, specs);
    }
    const lowered = lower?.(inputs, attrs);
    return this.addWhole(name, inputs, attrs, lowered ? [lowered].flat() : results);
  }

  override record<Attrs extends object>(
    op: Op<Attrs>,
    inputs: readonly Tensor[],
    attrs: Attrs,
    specs: readonly Spec[],
  ): Tensor[] {
    const known = Object.hasOwn(translations, op.name) ? translations[op.name] : undefined;
    const steps = noGrad(() =>
      known ? unfused(op, inputs, attrs) : op.decompose?.(inputs, attrs),
    );
    if (steps) return steps;
    const lowered = noGrad(() => known?.lower?.(inputs, attrs));
    if (lowered) return this.addWhole(op.name, inputs, attrs, [lowered].flat());
    return this.noteConstants(super.record(op, inputs, attrs, specs));
  }
}

/** The trace of `target`, for tensor arguments of `shapes`. */
export function record(target: Target, shapes: readonly Shape[], limit?: number): ExportRecorder {
  return noGrad(() => new ExportRecorder(limit).follow(target, shapes));
}
