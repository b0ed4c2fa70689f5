// From a function and its example arguments to an ONNX graph with dynamic axes.

import { badArgument } from "../../../../autograd";
import { GradsmithError } from "../../../../kernels/base/errors";
import { Draft as Names } from "../../../../passes/graph/draft";
import { lookUp } from "../../../../passes/graph/ir";
import type { Terminal } from "../../../../passes/trace/export";
import { tensorsIn } from "../../../../passes/trace/tree";
import { quote } from "../../../io/diagnose";
import type { Axis } from "../graph";
import type { DataType } from "../proto/data-types";
import { batchAxes, groupAxes, namedAxes, spread } from "./axes";
import { fileTypeOf, type OnnxValue } from "./call";
import { inheritedFrom, splitsBatch, type Inherited } from "./inherited";
import { checkPortNames, DEFAULT_OPSET, namesOf, owner, type SaveOptions } from "./options";
import { Probes, record, type DynamicAxis, type Subject, type Target } from "./probes";
import { isFixed, NotDynamic } from "./sizes";
import { Translator } from "./translate";
import { Writer, type Port, type Written } from "./writer";

/** With this many traces, no more are made to choose between formulas. */
const MAX_TRACES = 300;

class TracedExport {
  readonly inherited: Inherited;
  private readonly inputNames: readonly string[];
  private readonly outputNames: readonly string[];

  constructor(
    private readonly subject: Subject,
    private readonly options: SaveOptions,
  ) {
    const { given, results } = subject.example;
    if (results.length === 0) throw badArgument(owner, "a model that returns a tensor", results);
    this.inherited = inheritedFrom(subject.example);
    const taken = new Names(
      new Set([...(options.inputNames ?? []), ...(options.outputNames ?? [])]),
    );
    // The keys that an object gave, or else the names of an imported model, or else numbered ones.
    const defaults = (terminals: readonly Terminal[], base: string): string[] =>
      terminals.map(({ key, value }) =>
        taken.takeName(key ?? this.inherited.names.get(value) ?? base),
      );
    this.inputNames = namesOf(options, "inputNames", defaults(given, "input"));
    this.outputNames = namesOf(options, "outputNames", defaults(results, "output"));
    checkPortNames(this.inputNames, this.outputNames, options);
  }

  /** The axes of the inputs whose size an imported model declares. */
  private fixedPlaces(): DynamicAxis["places"] {
    return this.subject.example.given.flatMap(({ value }, input) => {
      const open = this.inherited.axes.get(value);
      const dims = open
        ? [...this.subject.shapes[input].keys()].filter((dim) => !open.has(dim))
        : [];
      return dims.map((dim) => [input, dim] as const);
    });
  }

  /**
   * The axes that were asked for, then the batch and, if `inherits`, those of imported models. With
   * `joins`, inherited axes that have one position and one size count as one, whatever their names.
   */
  axes(inherits: boolean, joins: boolean): DynamicAxis[] {
    const { dynamicAxes = {}, dynamicBatch = true } = this.options;
    const { shapes, example } = this.subject;
    const asked = shapes.map((shape, i) => namedAxes(dynamicAxes, this.inputNames[i], shape));
    const firstNames = new Map<string, string>();
    const joined = (key: string, name: string): string =>
      firstNames.set(key, firstNames.get(key) ?? name).get(key) as string;
    const labels = example.given.map(({ value }, i) => {
      const kept = [...(this.inherited.axes.get(value) ?? [])]
        .filter(([, { isBatch }]) => (isBatch ? dynamicBatch : inherits))
        .map(
          ([dim, { name }]) =>
            [dim, joins ? joined(`${dim} ${shapes[i][dim]}`, name) : name] as const,
        );
      return new Map([...kept, ...asked[i]]);
    });
    const axes = groupAxes(labels, shapes).map((axis) => ({
      ...axis,
      isNamed: axis.places.some(([input, dim]) => asked[input].has(dim)),
    }));
    // A file may not say that a state has the batch too, and a head may have inputs of its own.
    for (const axis of inherits ? [] : axes.filter(({ isNamed }) => !isNamed)) {
      axis.places = spread(this.subject, axis, [...axes, { places: this.fixedPlaces() }]).places;
    }
    return dynamicBatch ? [...axes, ...batchAxes(this.subject, axes)] : axes;
  }

  private port(
    name: string,
    wire: OnnxValue,
    named: ReadonlyMap<string, string>,
    declared?: DataType,
  ): Port {
    const labels = namedAxes(this.options.dynamicAxes ?? {}, name, wire.dims);
    const shape = wire.dims.map((size, dim): Axis =>
      isFixed(size) ? size[0] : (labels.get(dim) ?? named.get(size.join()) ?? `${name}_${dim}`),
    );
    return { name, wire, type: { kind: "tensor", type: fileTypeOf(wire, declared), shape } };
  }

  write(
    axes: readonly DynamicAxis[],
    subject = this.subject,
    probes = new Probes(subject, axes),
  ): Written {
    const writer = new Writer(this.options.opset ?? Math.max(DEFAULT_OPSET, this.inherited.opset));
    const translator = new Translator(probes.traces, writer);
    try {
      translator.run(subject.types?.inputs);
    } catch (error) {
      if (!(error instanceof NotDynamic)) throw error;
      // A model that was imported for one sample takes other steps for several, which serve for one too.
      const split = probes.traces.findIndex(splitsBatch);
      if (split >= 0 && !subject.accepts) {
        const example = probes.traces[split];
        const shapes = example.given.map(({ value }) => lookUp(example.draft.values, value).shape);
        const moved = axes.map((axis, i) => ({ ...axis, size: probes.sizes[split][i] }));
        return this.write(moved, { ...subject, example, shapes, accepts: splitsBatch });
      }
      throw probes.refusal(
        `At node ${quote(translator.current)}, ${error.message}.`,
        error.differs,
      );
    }
    if (probes.traces.length < MAX_TRACES && probes.settle(writer.doubts))
      return this.write(axes, subject, probes);
    const named = new Map(
      axes.map(({ name }, i) => [probes.sizes.map((sizes) => sizes[i]).join(), name]),
    );
    const inputs = translator.inputs.map((x, i) => ({
      ...this.port(this.inputNames[i], x, named, subject.types?.inputs[i]),
      wire: translator.ports[i],
    }));
    const outputs = translator.outputs.map((y, i) => {
      const type = fileTypeOf(y, subject.types?.outputs[i]);
      const wire = type === y.dtype ? y : writer.cast(y, type);
      return { ...this.port(this.outputNames[i], y, named, type), wire };
    });
    const graph = writer.finish(subject.name, inputs, outputs);
    return { graph, opset: writer.opset, metadata: this.inherited.metadata };
  }
}

export function writeTraced(target: Target, options: SaveOptions): Written {
  const shapes = tensorsIn(target.args).map(({ shape }) => shape);
  const example = record(target, shapes);
  const job = new TracedExport({ ...target, shapes, example }, options);
  const labels = [...job.inherited.axes.values()].flatMap((each) => [...each.values()]);
  // A new head may take only one size where the imported model took any. And a file may have several
  // names for axes that must be equal.
  const joinings = job.inherited.axes.size > 1 ? [false, true] : [false];
  const hasMore = labels.some(({ isBatch }) => !isBatch);
  // Without an example, an axis would be fixed at a size that was only a guess.
  const tries = hasMore ? [true, ...(options.inputs ? [false] : [])] : [false];
  let problem: Error | undefined;
  for (const inherits of tries) {
    for (const joins of joinings) {
      try {
        return job.write(job.axes(inherits, joins));
      } catch (error) {
        if (!(error instanceof GradsmithError)) throw error;
        problem = error;
      }
    }
  }
  if (problem && !tries.includes(false)) problem.message += " Give the shapes of the inputs too.";
  throw problem;
}
