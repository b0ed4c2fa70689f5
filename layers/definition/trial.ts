// Making and running the layers of a definition on shapes alone, to infer sizes and find misfits.

import { noGrad, Storage, Tensor, withScopes, withTracer, type Tracer } from "../../autograd";
import { arrayClasses, type TypedArray } from "../../kernels/base/dtype";
import { ShapeError } from "../../kernels/base/errors";
import { byteSizeOf, formatShape, sizeOf, type Spec } from "../../kernels/base/shape";
import { inEvaluationMode } from "../../passes/trace/inference";
import { Module } from "../module";
import { accepts, expectation, type OpenShape, type OpenSpec, type Values } from "./attributes";
import { own, type Parsed, type ParsedLayer } from "./parse";
import { Problems, show } from "./problems";
import type { RegisteredType } from "./registry";

/** A layer that fits its inputs, with all that it takes to make it. */
export interface WiredLayer {
  readonly name: string;
  readonly sources: readonly string[];
  readonly type: RegisteredType;
  readonly values: Values;
  readonly shape: OpenShape;
}

/**
 * Each layer runs with two sizes in the place of `null`, and what differs between the results is
 * open too. An open length may have to be long, or short, so the later pairs are tried if need be.
 */
const PROBES = [
  [96, 192],
  [6144, 12288],
  [2, 4],
];

export function formatOpenShape(shape: OpenShape): string {
  return `[${shape.map(String).join(", ")}]`;
}

function formatBytes(bytes: number): string {
  const unit = Math.min(Math.floor(Math.log2(bytes || 1) / 10), 4);
  return `${Number((bytes / 1024 ** unit).toPrecision(4))} ${["bytes", "KiB", "MiB", "GiB", "TiB"][unit]}`;
}

export function callLayer(
  { type, values }: Pick<WiredLayer, "type" | "values">,
  layer: Module,
  inputs: Tensor[],
): Tensor {
  return type.forward ? type.forward(layer, inputs, values) : (layer.forward(...inputs) as Tensor);
}

/** Takes no memory, unless a layer asks for its array, say to initialise it. */
class Blank extends Storage {
  private array: TypedArray | undefined;

  constructor(private readonly make: () => TypedArray) {
    super(new Uint8Array(0));
  }

  override get values(): TypedArray {
    return (this.array ??= this.make());
  }
}

/** Runs no kernel, draws no random number and writes to no tensor. */
class ShapeTracer implements Tracer {
  constructor(private readonly maxBytes: number) {}

  blank(spec: Spec): Tensor {
    const make = (): TypedArray => {
      if (byteSizeOf(spec) <= this.maxBytes)
        return new arrayClasses[spec.dtype](sizeOf(spec.shape));
      throw new ShapeError(`a tensor of shape ${formatShape(spec.shape)} is over maxBytes.`);
    };
    return new Tensor(new Blank(make), spec);
  }

  record(_op: unknown, _inputs: unknown, _attrs: unknown, specs: readonly Spec[]): Tensor[] {
    return specs.map((spec) => this.blank(spec));
  }

  feed(_name: string, spec: Spec): Tensor {
    return this.blank(spec);
  }

  isConstant(): boolean {
    return true;
  }

  assign(): void {}

  effect(): void {}
}

/** A value of the model, at each probe. */
type Probed = readonly Spec[];

function openSpecOf([first, second]: Probed): OpenSpec {
  const shape = first.shape.map((size, dim) => (size === second.shape[dim] ? size : null));
  return { shape, dtype: first.dtype };
}

class Trial {
  readonly problems = new Problems();
  readonly steps: WiredLayer[] = [];
  private readonly known = new Map<string, Probed>();
  private readonly tracer: ShapeTracer;
  private bytes = 0;

  constructor(
    parsed: Parsed,
    private readonly probes: readonly number[],
    private readonly maxBytes: number,
  ) {
    this.tracer = new ShapeTracer(maxBytes);
    for (const [name, spec] of parsed.inputs) {
      if (!spec) continue;
      const at = (probe: number): Spec => ({
        ...spec,
        shape: spec.shape.map((size) => size ?? probe),
      });
      this.known.set(name, probes.map(at));
    }
    withTracer(this.tracer, () =>
      withScopes([], () => noGrad(() => parsed.layers.forEach((layer) => this.add(layer)))),
    );
  }

  private add(layer: ParsedLayer): void {
    const { name, subject, type, sources, sound } = layer;
    const inputs = sources.flatMap((source) =>
      this.known.has(source) ? [this.known.get(source) as Probed] : [],
    );
    // What follows a problem has no shapes to be checked with.
    if (!type || !sound || inputs.length < sources.length) return;
    try {
      const values = this.resolve(layer, type, inputs.map(openSpecOf));
      if (!values) return;
      const made = type.create(values);
      if (!(made instanceof Module))
        return this.problems.expected(subject, "create to return a module", made);
      this.count(subject, made);
      const outputs = this.run({ type, values }, made, inputs);
      if (!(outputs[0] instanceof Tensor)) {
        return this.problems.expected(subject, "forward to return one tensor", outputs[0]);
      }
      const specs = outputs.map(({ shape, dtype }) => ({ shape, dtype }));
      this.known.set(name, specs);
      this.steps.push({ name, sources, type, values, shape: openSpecOf(specs).shape });
    } catch (error) {
      const message = error instanceof Error ? error.message : String(error);
      this.problems.add(`${subject}:`, withOpenShapes(message, inputs.slice(0, 8)));
    }
  }

  /** The attributes as given, or else inferred, or else by default. */
  private resolve(
    { subject, given }: ParsedLayer,
    { attributes }: RegisteredType,
    inputs: readonly OpenSpec[],
  ): Values | undefined {
    const entries: [string, unknown][] = [];
    for (const [name, attribute] of Object.entries(attributes)) {
      let value = own(given, name);
      if (value === undefined) value = attribute.infer?.(inputs) ?? attribute.default;
      if (value === undefined && attribute.optional) continue;
      if (!accepts(attribute, value)) {
        const shapes = inputs.slice(0, 4).map(({ shape }) => formatOpenShape(shape));
        const found = value === undefined ? "does not follow" : `would be ${show(value)}`;
        const reason = `${found} from the input ${shapes.join(" and ")}`;
        const needed = `the attribute "${name}" (${expectation(attribute)})`;
        return void this.problems.add(subject, `needs ${needed}, which ${reason}.`);
      }
      entries.push([name, Array.isArray(value) ? [...value] : value]);
    }
    return Object.fromEntries(entries);
  }

  private count(subject: string, layer: Module): void {
    const before = this.bytes;
    for (const tensor of [...layer.parameters(), ...layer.buffers()])
      this.bytes += byteSizeOf(tensor);
    if (before > this.maxBytes || this.bytes <= this.maxBytes) return;
    const [total, limit] = [this.bytes, this.maxBytes].map(formatBytes);
    const excess = `to ${total}, over the limit of ${limit}. The option maxBytes raises it.`;
    this.problems.add(subject, `would bring the parameters and buffers ${excess}`);
  }

  private run(
    step: Pick<WiredLayer, "type" | "values">,
    layer: Module,
    inputs: readonly Probed[],
  ): Tensor[] {
    // In training, BatchNorm would refuse a model that is declared for one sample at a time.
    return inEvaluationMode(layer, () =>
      this.probes.map((_, i) => {
        const blanks = inputs.map((input) => this.tracer.blank(input[i]));
        step.type.checkTrial?.(step.values, blanks);
        return callLayer(step, layer, blanks);
      }),
    );
  }
}

/** Shows the shapes of inputs as they were declared, rather than as they were probed. */
function withOpenShapes(message: string, inputs: readonly Probed[]): string {
  for (const input of inputs) {
    const open = formatOpenShape(openSpecOf(input).shape);
    for (const { shape } of input) message = message.replaceAll(formatShape(shape), open);
  }
  return message;
}

/** The layers in the order in which they run, and the problems of those that do not fit. */
export function tryLayers(parsed: Parsed, maxBytes: number): Pick<Trial, "steps" | "problems"> {
  const hasOpenLength = [...parsed.inputs.values()].some((spec) => spec?.shape.includes(null, 1));
  let best = new Trial(parsed, PROBES[0], maxBytes);
  for (const probes of hasOpenLength ? PROBES.slice(1) : []) {
    if (best.problems.list.length === 0) break;
    const next = new Trial(parsed, probes, maxBytes);
    if (next.steps.length > best.steps.length) best = next;
  }
  return best;
}
