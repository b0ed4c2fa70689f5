// The ranges of a model's weights and activations, a row for each.

import { badArgument, checkFlags, type Tensor } from "../../autograd";
import { numbersOf } from "../../autograd/arguments/numbers";
import { withCleanup } from "../../kernels/base/cleanup";
import { isFloat } from "../../kernels/base/dtype";
import { Module } from "../../layers/module";
import { inEvaluationMode } from "../../passes/trace/inference";
import { trace } from "../../passes/trace/trace";
import { argumentsOf, tensorsIn, type Examples } from "../../passes/trace/tree";
import {
  chart,
  chartOptions,
  decadesOf,
  NAMED,
  namesOf,
  NUMBERS,
  type ChartOptions,
} from "../io/svg/chart";
import type { Plot } from "../io/svg/plot";

export interface RangeOptions extends ChartOptions {
  /** Shows the sizes of the values that are not 0, on a logarithmic axis. */
  readonly logX?: boolean;
}

interface Range {
  readonly name: string;
  /** The minimum, the quartiles and the maximum, if there are any values. */
  readonly marks: readonly number[];
}

/** Quartiles come from at most this many elements. The extremes are exact. */
const SAMPLED = 50_000;
const ROW_HEIGHT = 18;

function rangeOf(name: string, tensor: Tensor, { logX }: RangeOptions): Range {
  const all = numbersOf(name, tensor);
  const finite = all.filter(Number.isFinite);
  const values = logX ? finite.map(Math.abs).filter(Boolean) : finite;
  const label = finite.length < all.length ? `${name} (not finite)` : name;
  if (values.length === 0) return { name: label, marks: [] };
  // Steps of the golden ratio fall in with no period of a tensor's layout.
  const pick = (_: unknown, i: number): number =>
    values[Math.floor(((i * 0.618033988749895) % 1) * values.length)];
  const sorted = (
    values.length > SAMPLED ? Float64Array.from({ length: SAMPLED }, pick) : values
  ).toSorted();
  const quartiles = [0.25, 0.5, 0.75].map(
    (share) => sorted[Math.round(share * (sorted.length - 1))],
  );
  const [low, high] = [Math.min, Math.max].map((best) => values.reduce((a, b) => best(a, b)));
  return { name: label, marks: [low, ...quartiles, high] };
}

function draw(ranges: readonly Range[], options: RangeOptions): Plot {
  const values = ranges.flatMap(({ marks: [low, lower, median, upper, high] }, row) =>
    low === undefined ? [] : { row, low, lower, median, upper, high },
  );
  const {
    logX,
    xLabel = `${logX ? "size" : "value"}: extremes, quartiles and median`,
    yLabel = null,
  } = options;
  const x = (field: string): object => ({
    field,
    type: "quantitative",
    scale: { type: logX ? "log" : "linear", padding: 8 },
    axis: {
      ...NUMBERS,
      ...(logX && decadesOf(ranges.flatMap(({ marks }) => marks))),
      title: xLabel,
      labelOverlap: true,
      orient: ranges.length > 40 ? "top" : "bottom",
    },
  });
  return chart(
    { height: ROW_HEIGHT * Math.max(ranges.length, 2), ...options },
    {
      ...namesOf(ranges.map(({ name }) => name)),
      data: { values },
      encoding: {
        y: {
          field: "row",
          type: "ordinal",
          scale: { domain: [...ranges.keys()] },
          axis: { ...NAMED, title: yLabel },
        },
      },
      layer: [
        { mark: { type: "rule", color: "#555" }, encoding: { x: x("low"), x2: { field: "high" } } },
        { mark: { type: "bar", size: 10 }, encoding: { x: x("lower"), x2: { field: "upper" } } },
        {
          mark: { type: "tick", color: "#f58518", thickness: 2, size: 14, opacity: 1 },
          encoding: { x: x("median") },
        },
      ],
    },
  );
}

function check(owner: string, model: Module, options: RangeOptions): void {
  if (!(model instanceof Module)) throw badArgument(owner, "a module", model);
  checkFlags(owner, chartOptions(owner, options, ["logX"]), "logX");
}

/** A box plot of each parameter. */
export function weightRanges(model: Module, options: RangeOptions = {}): Plot {
  check("weightRanges", model, options);
  const ranges = model.namedParameters().map(([name, value]) => rangeOf(name, value, options));
  return draw(ranges, { title: "Weights", ...options });
}

/**
 * A box plot of what each layer gives for `inputs`, in evaluation mode. A model without layers,
 * such as an imported one, has a row for each node of its graph instead.
 */
export function activationRanges(
  model: Module,
  inputs: Examples,
  options: RangeOptions = {},
): Plot {
  check("activationRanges", model, options);
  const ranges: Range[] = [];
  const note = (name: string, output: unknown): void => {
    const floats = tensorsIn(output).filter(({ dtype }) => isFloat(dtype));
    floats.forEach((tensor, i) =>
      ranges.push(rangeOf(floats.length > 1 ? `${name} [${i}]` : name, tensor, options)),
    );
  };
  const args = argumentsOf("activationRanges", inputs);
  note("input", args);
  const layers = model
    .namedModules()
    .filter(([name, module]) => name && module.children().length === 0);
  const handles = layers.map(([name, layer]) =>
    layer.registerForwardHook((_layer, _inputs, output) =>
      note(`${name} (${layer.constructor.name})`, output),
    ),
  );
  const runByNodes = (): void => {
    const graph = trace(model, args);
    const values = graph.runAll(...tensorsIn(args));
    for (const { name, op } of graph.nodes) if (op !== "reshape") note(name, values[name]);
  };
  const runByLayers = (): void => note("output", model.forward(...args));
  withCleanup(
    () => inEvaluationMode(model, layers.length > 0 ? runByLayers : runByNodes),
    () => handles.forEach((handle) => handle.remove()),
  );
  return draw(ranges, { title: "Activations", ...options });
}
