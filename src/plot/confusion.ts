// Confusion matrices.

import { badArgument, Tensor } from "../../autograd";
import type { Values } from "../../autograd/arguments/numbers";
import { ArgumentError } from "../../kernels/base/errors";
import { chart, chartOptions, NAMED, namesOf, type ChartOptions } from "../io/svg/chart";
import type { Plot } from "../io/svg/plot";
import { vectorOf } from "./values";

export interface ConfusionOptions extends ChartOptions {
  /** The name of each class. By default, its number. */
  readonly classes?: readonly string[];
}

const owner = "confusionMatrix";

const MAX_CLASSES = 10_000;
/** Up to this many classes, cells have room for their counts. */
const COUNTED_CLASSES = 24;
const NAMED_CLASSES = 60;

function labelsOf(values: Values, limit: number): Float64Array {
  const areScores = values instanceof Tensor && values.ndim === 2 && values.size(1) > 1;
  const labels = vectorOf(owner, areScores ? values.argmax(1) : values);
  const wrong = labels.find((label) => !(Number.isInteger(label) && label >= 0 && label < limit));
  if (wrong !== undefined) throw badArgument(owner, `classes from 0 to ${limit - 1}`, wrong);
  return labels;
}

/** How often each class is taken for each other. `predicted` is `[samples]`, or scores `[samples, classes]`. */
export function confusionMatrix(
  predicted: Values,
  actual: Values,
  options: ConfusionOptions = {},
): Plot {
  const {
    classes,
    xLabel = "predicted",
    yLabel = "actual",
  } = chartOptions(owner, options, ["classes"]);
  if (classes !== undefined && !Array.isArray(classes))
    throw badArgument(owner, "classes to be an array", classes);
  const [columns, rows] = [predicted, actual].map((each) =>
    labelsOf(each, classes?.length ?? MAX_CLASSES),
  );
  if (columns.length !== rows.length) {
    throw new ArgumentError(
      `${owner} expects a prediction for each of ${rows.length} labels, got ${columns.length}.`,
    );
  }
  const largest = (labels: Float64Array): number => labels.reduce((a, b) => Math.max(a, b), 0);
  const size = classes?.length ?? Math.max(largest(columns), largest(rows)) + 1;
  const counts = new Map<number, number>();
  rows.forEach((row, i) =>
    counts.set(row * size + columns[i], (counts.get(row * size + columns[i]) ?? 0) + 1),
  );
  const values = Array.from(counts, ([cell, count]) => ({
    row: Math.floor(cell / size),
    column: cell % size,
    count,
  }));
  const most = values.reduce((best, { count }) => Math.max(best, count), 1);

  const domain = Array.from({ length: size }, (_, i) => i);
  const names = domain.map((i) => String(classes?.[i] ?? i));
  const shown = domain.filter((i) => i % Math.ceil(size / NAMED_CLASSES) === 0);
  const axis = (field: string, title: string, labelAngle: number): object => ({
    field,
    type: "ordinal",
    scale: { domain },
    axis: { ...NAMED, title, labelAngle, values: shown },
  });
  const cell = size <= COUNTED_CLASSES ? Math.max(34, 8 * String(most).length + 8) : 14;
  const side = Math.min(Math.max(size * cell, 160), size <= COUNTED_CLASSES ? Infinity : 840);
  const cells = {
    mark: "rect",
    encoding: {
      color: {
        field: "count",
        type: "quantitative",
        scale: { scheme: "blues", domain: [0, most] },
        legend: { format: "d", tickMinStep: 1 },
      },
    },
  };
  const numbers = {
    mark: { type: "text", fontSize: 11 },
    encoding: {
      text: { field: "count", type: "quantitative", format: "d" },
      color: { condition: { test: `datum.count > ${most / 2}`, value: "white" }, value: "black" },
    },
  };
  const isLong = size > COUNTED_CLASSES || names.some((name) => name.length > 3);
  return chart(
    { width: side, height: side, ...options },
    {
      ...namesOf(names),
      data: { values },
      encoding: {
        x: axis("column", xLabel, isLong ? (size > COUNTED_CLASSES ? -90 : -45) : 0),
        y: axis("row", yLabel, 0),
      },
      layer: size <= COUNTED_CLASSES ? [cells, numbers] : [cells],
    },
  );
}
