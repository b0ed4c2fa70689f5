// The recorder as the file formats use it. It keeps marked functions whole, splits fused operators,
// runs each module in evaluation mode, and leaves the model as it was.

import {
  activeScopes,
  applyAll,
  fromValues,
  isRecording,
  noGrad,
  Tensor,
  type Op,
  type Scope,
  type Storage,
} from "../../autograd";
import { activate } from "../../autograd/ops/epilogue";
import { withCleanup } from "../../kernels/base/cleanup";
import type { TypedArray } from "../../kernels/base/dtype";
import { GradsmithError, GraphError } from "../../kernels/base/errors";
import { sizeOf, type Spec } from "../../kernels/base/shape";
import type { Epilogue, RowNormAttrs } from "../../kernels/signatures";
import type { Node, Source } from "../graph/ir";
import { modulesIn } from "./inference";
import { Recorder } from "./recorder";
import { traceCall } from "./trace";
import { keyIn, mapTensors, tensorsIn } from "./tree";

/** What is the same at every size, and has up to this many elements, is stored and not computed. */
const FOLDED_ELEMENTS = 4096;

/** A tensor that a function takes or gives, and the key that it has in an object of them. */
export interface Terminal {
  readonly value: string;
  readonly key?: string;
}

/** How a format has an operator, or a marked function, recorded. By default it is one node. */
export interface Lowering<Attrs extends object = object> {
  /** The shapes and dtypes of the outputs, for a marked function that cannot be traced. */
  declare?(inputs: readonly Tensor[], attrs: Attrs): Spec[] | undefined;
  /** The same results from other operators, which become the parts of its node. */
  lower?(inputs: readonly Tensor[], attrs: Attrs): Tensor | Tensor[] | undefined;
  /** Like `lower`, for a marked function whose own steps are not to be traced at all. */
  replace?(inputs: readonly Tensor[], attrs: Attrs): Tensor;
}

export interface ExportOptions {
  /** The public function that errors name. */
  readonly owner: string;
  /** The format's table. What it lacks is recorded as the operators that it is made of. */
  readonly loweringOf: (name: string) => Lowering | undefined;
  /** The names of weights that belong to no module that runs. */
  readonly names?: ReadonlyMap<Storage, string>;
  /** Constants with more elements are not computed, since nothing should read them. */
  readonly maxConstant?: number;
}

/** The separate steps of what a pass has fused into one kernel. */
function unfused(op: Op, inputs: readonly Tensor[], attrs: object): Tensor[] | undefined {
  const { activation, residual, before, after }: Epilogue & Partial<RowNormAttrs> = attrs;
  if (before ?? after) return op.decompose?.(inputs, attrs);
  if (!activation && !residual) return undefined;
  const plain = { ...attrs, activation: undefined, residual: false };
  const [y, ...rest] = applyAll(op, residual ? inputs.slice(0, -1) : inputs, plain);
  return [activate(activation, residual ? y.add(inputs[inputs.length - 1]) : y), ...rest];
}

/** Gives a function that restores the mode and the fields of `module`. */
function snapshot(module: { training: boolean }): () => void {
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
  /** For the node of a marked function, the nodes that were recorded while it ran. */
  readonly bodies = new Map<Node, readonly Node[]>();
  /** The small values that are known without the inputs and the weights. */
  readonly folded = new Map<string, Tensor>();
  /** The sources that seed random operators, which a runtime seeds in its own way. */
  readonly randomKeys = new Set<string>();
  /** The number of elements in the largest constant that was computed. */
  largestConstant = 0;
  private readonly marks = new WeakMap<Tensor, { readonly of?: string; readonly value: string }>();
  /** What puts each module that ran back as it was. */
  private readonly undo = new Map<Scope, () => void>();
  private readonly keys: Map<Storage, string>;

  constructor(private readonly options: ExportOptions) {
    super({ maxConstant: options.maxConstant, keepsParts: true });
    this.keys = new Map(options.names);
  }

  /** Records a call of `fn`. Its inputs are numbered, so that no key takes the name of a node. */
  run(fn: (...args: unknown[]) => unknown, args: readonly unknown[]): this {
    const inputNames = tensorsIn(args).map(() => "input");
    const note = (terminals: Terminal[], tree: unknown): unknown =>
      mapTensors(tree, (x, path) => terminals.push({ value: this.nameOf(x), key: keyIn(path) }));
    const call = (...standIns: unknown[]): unknown => {
      note(this.given, standIns);
      const result = fn(...standIns);
      note(this.results, result);
      return result;
    };
    try {
      withCleanup(
        () => traceCall(call, args, { owner: this.options.owner, inputNames }, this),
        () => this.undo.forEach((restore) => restore()),
      );
    } catch (error) {
      const last = this.draft.nodes.at(-1);
      if (error instanceof GradsmithError && !error.layer?.includes('"') && last) {
        error.message = `After node "${last.name}": ${error.message}`;
      }
      throw error;
    }
    return this;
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
    if (this.undo.has(scope)) return;
    for (const module of modulesIn(scope)) {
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

  /** Adds a node that gives `results`, which other nodes have computed already. */
  private addWhole(
    op: string,
    inputs: readonly Tensor[],
    attrs: object,
    results: Tensor[],
    body: readonly Node[] = [],
  ): Tensor[] {
    const parts = results.map((result) => this.nameOf(result));
    const node = this.addNode(op, inputs, attrs, results);
    this.parts.set(node, parts);
    this.bodies.set(node, body);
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
    const lowering = this.options.loweringOf(name);
    if (!lowering) return compute();
    const { lower, replace, declare } = lowering;
    if (replace) return this.addWhole(name, inputs, attrs, [replace(inputs, attrs)]);
    const first = this.draft.nodes.length;
    let results: Tensor[];
    try {
      results = compute();
    } catch (error) {
      const specs = error instanceof GraphError && declare?.(inputs, attrs);
      if (!specs) throw error;
      return this.addNode(name, inputs, attrs, specs).outputs.map((y) => this.standIn(y.name));
    }
    const body = this.draft.nodes.slice(first);
    const lowered = lower?.(inputs, attrs);
    return this.addWhole(name, inputs, attrs, lowered ? [lowered].flat() : results, body);
  }

  override record<Attrs extends object>(
    op: Op<Attrs>,
    inputs: readonly Tensor[],
    attrs: Attrs,
    specs: readonly Spec[],
  ): Tensor[] {
    const known = this.options.loweringOf(op.name);
    const steps = noGrad(() =>
      known ? unfused(op, inputs, attrs) : op.decompose?.(inputs, attrs),
    );
    if (steps) return steps;
    const lowered = noGrad(() => known?.lower?.(inputs, attrs));
    if (lowered) return this.addWhole(op.name, inputs, attrs, [lowered].flat());
    return this.noteConstants(super.record(op, inputs, attrs, specs));
  }
}

/** The trace of `fn` for a file format. Only the shapes and dtypes of the tensors in `args` count. */
export function traceForExport(
  fn: (...args: unknown[]) => unknown,
  args: readonly unknown[],
  options: ExportOptions,
): ExportRecorder {
  return noGrad(() => new ExportRecorder(options).run(fn, args));
}
