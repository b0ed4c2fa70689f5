// The tracer under which code for a batch of several samples runs on another number of them.
//
// It follows the samples through each operator, and gives that the sizes which a model with a dynamic
// batch would have had. An operator under which one sample could affect another is refused.

import {
  acrossSamples,
  applyAll,
  arange,
  axesOf,
  execute,
  followAxis,
  noGrad,
  ops,
  provided,
  StandInTracer,
  withShape,
  withTracer,
  type Op,
  type Storage,
  type Tensor,
} from "../../../../autograd";
import { isInteger } from "../../../../kernels/base/dtype";
import { ShapeError } from "../../../../kernels/base/errors";
import { sizeOf, type Shape, type Spec } from "../../../../kernels/base/shape";
import { reshaped, type Place } from "./places";

/** The samples that were given, and where they lie. */
interface Batch extends Place {
  readonly tensor: Tensor;
  /**
   * Whether it depends on the sample's number, as in `x[arange(batch), last]`. It then has the values
   * of the exported batch over and over, and may only serve to pick from each sample.
   */
  readonly isNumbered?: boolean;
}

/** The model cannot run on another number of samples. */
export class TiedToBatch extends ShapeError {}

const mixes = (): Error => new TiedToBatch("it mixes the samples, or the axis is no batch.");

const byPosition = (): Error =>
  new TiedToBatch("it treats each position in the batch differently.");

/** The operators whose second input holds positions in their first. */
const PICKING: readonly Op[] = [ops.indexSelect, ops.gather, ops.scatter];

export class ResizingTracer extends StandInTracer<Batch> {
  /** How to compute a shared value that a compiled function knows only when it runs. */
  private readonly recipes = new WeakMap<Storage, (read: (x: Tensor) => Tensor) => Tensor>();
  /** The shared values that depend on an input. */
  private readonly unknown = new WeakSet<Storage>();
  /** The place of the samples in the latest tensor of each shape. */
  private readonly latest = new Map<string, Place>();

  /** The code is written for `exported` samples, and runs on `count`. */
  constructor(
    private readonly exported: number,
    private readonly count: number,
  ) {
    super();
  }

  /** What the code gets for an input that has its samples along `dim`, or that they all share. */
  input(tensor: Tensor, dim: number | undefined): Tensor {
    if (dim !== undefined) {
      return this.standIn({ tensor, dim, run: 1 }, tensor.shape.with(dim, this.exported));
    }
    // It must not pass for a batch of equal samples.
    if (tensor.shape.includes(this.exported)) this.unknown.add(tensor.storage);
    return tensor;
  }

  /** What the caller gets for an output, which is declared to have its batch along `dim`, if known. */
  output(y: Tensor, dim: number): Tensor {
    const batch = this.batches.get(y.storage);
    if (batch?.isNumbered) throw byPosition();
    if (batch || y.shape[dim] !== this.exported) return batch?.tensor ?? y;
    return this.repeated(y, { dim, run: 1 }) ?? y;
  }

  override isConstant(tensor: Tensor): boolean {
    return super.isConstant(tensor) && !this.unknown.has(tensor.storage);
  }

  private standIn(batch: Batch, shape: Shape): Tensor {
    this.latest.set(String(shape), { dim: batch.dim, run: batch.run });
    return this.standInFor(batch, { shape, dtype: batch.tensor.dtype });
  }

  private readonly scale = (size: number): number => (size / this.exported) * this.count;

  private scaled(shape: Shape, dim: number): Shape {
    return shape.with(dim, this.scale(shape[dim]));
  }

  /** `[before, exported, after]` */
  private bySample(x: Tensor, { dim, run }: Place): Tensor {
    const after = run * sizeOf(x.shape, dim + 1);
    const before = sizeOf(x.shape, 0, dim) * (x.shape[dim] / (this.exported * run));
    return x.reshape([before, this.exported, after]);
  }

  /** Whether `holds` for the values of a shared tensor. A compiled function asks on every call. */
  private check(x: Tensor, holds: (values: Tensor) => boolean): boolean {
    const answer = (): boolean => {
      const known = new Map<Tensor, Tensor>();
      const read = (each: Tensor): Tensor => {
        const recipe = this.recipes.get(each.storage);
        const value = known.get(each) ?? recipe?.(read).reshape(each.shape) ?? each;
        known.set(each, value);
        return value;
      };
      return withTracer(null, () => noGrad(() => holds(read(x))));
    };
    if (this.unknown.has(x.storage)) return false;
    return this.isConstant(x) ? answer() : this.guard(answer);
  }

  /** A shared tensor at the new size, if it is the same for each sample, as a zero state is. */
  private repeated(x: Tensor, place: Place): Tensor | undefined {
    const isRepeated = this.check(x, (values) => {
      const all = this.bySample(values, place).to("float64");
      return all.allclose(all.narrow(1, 0, 1).expand(all.shape), { rtol: 1e-6, atol: 0 });
    });
    if (!isRepeated) return undefined;
    return this.outside(() => {
      const first = this.bySample(x, place).narrow(1, 0, 1);
      const all = first.expand(first.shape.with(1, this.count));
      return all.reshape(this.scaled(x.shape, place.dim));
    });
  }

  /** The batch that a shared tensor stands for, where it meets the samples at `place`. */
  private spread(x: Tensor, place: Place): Batch {
    const tensor = this.repeated(x, place);
    if (tensor) return { ...place, tensor };
    const counts = (values: Tensor): boolean => {
      const all = this.bySample(values, place);
      const steps = all.slice(1, 1).sub(all.slice(1, 0, -1));
      return (
        steps
          .eq(steps.narrow(1, 0, 1))
          .all()
          .item() === 1
      );
    };
    if (!isInteger(x.dtype) || !this.check(x, counts)) throw byPosition();
    const cycled = this.outside(() =>
      this.bySample(x, place).indexSelect(1, arange(this.count).remainder(this.exported)),
    );
    const shape = this.scaled(x.shape, place.dim);
    return { ...place, tensor: this.outside(() => cycled.reshape(shape)), isNumbered: true };
  }

  /** The number of the sample that each entry along the dimension of `place` belongs to. */
  private samplesAt(shape: Shape, { dim, run }: Place, count: number): Tensor {
    const samples = arange(shape[dim]).div(run, { roundingMode: "floor" }).remainder(count);
    return samples.reshape(shape.map((size, each) => (each === dim ? size : 1)));
  }

  /** Constant positions in `source` as a batch, if each sample picks the same entries of its own. */
  private constantPositions(index: Tensor, dim: number, source: Place): Batch {
    if (!this.isConstant(index)) throw mixes();
    const place = withTracer(null, () => {
      const owners = index.div(source.run, { roundingMode: "floor" }).remainder(this.exported);
      const first = owners.flatten().ne(0).to("int32").argmax().item();
      const found = { dim, run: first / sizeOf(index.shape, dim + 1) };
      if (!Number.isInteger(found.run) || index.shape[dim] % (found.run * this.exported) !== 0) {
        throw mixes();
      }
      const samples = this.samplesAt(index.shape, found, this.exported);
      if (owners.ne(samples).any().item()) throw mixes();
      const own = this.bySample(index.sub(samples.mul(source.run)), found);
      if (
        own
          .ne(own.narrow(1, 0, 1))
          .any()
          .item()
      )
        throw byPosition();
      return found;
    });
    return this.spread(index, place);
  }

  /** Positions in `source` for the exported batch, as positions among the samples that were given. */
  private renumbered({ tensor, dim, run }: Batch, source: Place): Tensor {
    const samples = this.samplesAt(tensor.shape, { dim, run }, this.count);
    const runs = tensor.div(source.run, { roundingMode: "floor" });
    const isOwn = runs.remainder(this.exported).eq(samples.remainder(this.exported));
    const moved = runs.div(this.exported, { roundingMode: "floor" }).mul(this.count).add(samples);
    const positions = moved.mul(source.run).add(tensor.remainder(source.run));
    return provided("it", "each sample to pick from its own values", isOwn, positions);
  }

  /** Applies one of {@link PICKING} along the dimension that holds the samples of `source`. */
  private pick(op: Op, given: readonly Tensor[], attrs: object, spec: Spec, source: Batch): Tensor {
    const [, index, ...updates] = given;
    const dim = op === ops.indexSelect ? 0 : source.dim;
    const positions = this.batches.get(index.storage) ?? this.constantPositions(index, dim, source);
    if (!positions.isNumbered || positions.dim !== dim || source.isNumbered) throw mixes();
    const written = updates.map((x) => {
      const batch = this.batches.get(x.storage) ?? this.spread(x, positions);
      if (batch.dim !== dim || batch.run !== positions.run || batch.isNumbered) throw mixes();
      return batch.tensor;
    });
    const [tensor] = this.outside(() =>
      applyAll(op, [source.tensor, this.renumbered(positions, source), ...written], attrs),
    );
    const { run } = updates.length > 0 ? source : positions;
    return this.standIn({ tensor, dim: source.dim, run }, spec.shape);
  }

  /** A shared tensor that the samples are written into, each in a part of `dim` of its own. */
  private target(x: Tensor, dim: number): Batch {
    const run = x.shape[dim] / this.exported;
    if (!Number.isInteger(run)) throw mixes();
    return this.spread(x, { dim, run });
  }

  /** Random numbers are drawn for each sample, if they have the shape of a batch. */
  private draw(op: Op, key: Tensor, attrs: object, { shape }: Spec): Tensor | undefined {
    const first = shape[0] === this.exported ? { dim: 0, run: 1 } : undefined;
    const place = this.latest.get(String(shape)) ?? first;
    if (!place) return undefined;
    const resized = withShape(attrs, this.scaled(shape, place.dim));
    const [tensor] = this.outside(() => applyAll(op, [key], resized));
    return this.standIn({ ...place, tensor }, shape);
  }

  private share(op: Op, given: readonly Tensor[], attrs: object, specs: readonly Spec[]): Tensor[] {
    const outputs = this.passOn(op, given, attrs, specs);
    const isUnknown =
      op.random ||
      given.some(
        ({ storage }) =>
          this.unknown.has(storage) || !(storage.hasValues || this.recipes.has(storage)),
      );
    outputs.forEach(({ storage }, i) => {
      if (isUnknown) this.unknown.add(storage);
      else if (!storage.hasValues && !this.recipes.has(storage)) {
        this.recipes.set(storage, (read) => execute(op, given.map(read), attrs, specs)[i]);
      }
    });
    return outputs;
  }

  private view(op: Op, x: Tensor, attrs: object, batch: Batch, { shape }: Spec): Tensor {
    const place = reshaped(batch, x.shape, shape, this.exported);
    if (!place) throw mixes();
    const resized = withShape(attrs, this.scaled(shape, place.dim));
    const [tensor] = this.outside(() => applyAll(op, [batch.tensor], resized));
    return this.standIn({ ...batch, ...place, tensor }, shape);
  }

  record(op: Op, given: readonly Tensor[], attrs: object, specs: readonly Spec[]): Tensor[] {
    const batches = given.map(({ storage }) => this.batches.get(storage));
    const index = batches.findIndex(Boolean);
    const lead = batches[index];
    if (!lead) {
      const drawn = op.random && this.draw(op, given[0], attrs, specs[0]);
      return drawn ? [drawn] : this.share(op, given, attrs, specs);
    }
    if (op.view) return [this.view(op, given[0], attrs, lead, specs[0])];
    if (PICKING.includes(op) && "dim" in attrs && lead.dim === attrs.dim && index !== 1) {
      return [this.pick(op, given, attrs, specs[0], batches[0] ?? this.target(given[0], lead.dim))];
    }

    const { run } = lead;
    const dims = batches.map((batch) => batch?.dim);
    const path = followAxis(axesOf(op, given, attrs, specs), dims);
    if (!path || path.outputs.includes(-1)) throw mixes();
    const { span, inputs: inputDims, outputs: outputDims } = path;
    // A box may take or leave whole batches, as when two that were joined are cut apart again.
    const box = span?.kind === "box" && span.step === 1 ? span : undefined;
    const sizes = [...given, ...specs].map(({ shape }) => shape[lead.dim]);
    const isWhole = (length: number): boolean => length % (run * this.exported) === 0;
    if (span && !(box && [...box.offsets, ...sizes].every(isWhole))) throw mixes();
    const operands = given.map((x, i): Partial<Batch> & { tensor: Tensor } => {
      const [batch, dim] = [batches[i], inputDims[i]];
      if (!batch) return dim === undefined ? { tensor: x } : this.spread(x, { dim, run });
      if (batch.run !== run) throw mixes();
      return batch;
    });
    const isNumbered = operands.some((operand) => operand.isNumbered);
    const moved = { ...attrs, ...box?.moved?.(this.scale) };
    const resized = withShape(moved, this.scaled(specs[0].shape, outputDims[0]));
    const tensors = operands.map(({ tensor }) => tensor);
    return this.outside(() => applyAll(op, tensors, resized)).map((tensor, i) =>
      this.standIn({ tensor, dim: outputDims[i], run, isNumbered }, specs[i].shape),
    );
  }

  across(x: Tensor, fn: (all: Tensor) => Tensor): Tensor {
    const batch = this.batches.get(x.storage);
    if (batch && batch.dim > 0) throw mixes();
    const tensor = this.outside(() => acrossSamples(batch?.tensor ?? x, fn));
    return batch ? this.standIn({ ...batch, tensor }, tensor.shape.with(0, x.shape[0])) : tensor;
  }
}
