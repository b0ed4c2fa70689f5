// Drawing Vega-Lite specifications.

import type { SignalRef, Spec, Title } from "vega" with { "resolution-mode": "import" };
import { checkInteger, checkOptions } from "../../../kernels/base/checks";
import { peerError } from "../../../kernels/base/peers";
import { FONT, pictureOf, shorten, type Picture } from "./markup";
import { checkText, Plot, type PlotOptions } from "./plot";

export interface ChartOptions extends PlotOptions {
  readonly xLabel?: string;
  readonly yLabel?: string;
  /** The size of the area within the axes, in pixels. */
  readonly width?: number;
  readonly height?: number;
}

const LONGEST_NAME = 44;
const LONGEST_TITLE = 100;

const config = {
  font: FONT,
  aria: false,
  padding: 14,
  title: { fontSize: 15, offset: 10 },
  axis: { labelFontSize: 11, titleFontSize: 12, gridColor: "#e8e8e8", labelLimit: 0 },
  axisQuantitative: { tickCount: 7 },
  legend: { labelFontSize: 12, labelLimit: 0, title: null, symbolOpacity: 1 },
  view: { stroke: null },
};

/** `options`, checked. `more` are the names that the caller reads itself. */
export function chartOptions<Options extends ChartOptions>(
  owner: string,
  options: Options,
  more: readonly (keyof Options & string)[] = [],
): Options {
  checkOptions(owner, options, ["title", "xLabel", "yLabel", "width", "height", ...more]);
  for (const name of ["title", "xLabel", "yLabel"] as const) checkText(owner, name, options[name]);
  for (const name of ["width", "height"] as const) checkInteger(owner, name, options[name] ?? 1, 1);
  return options;
}

/**
 * Categories go into a chart as numbers, and their names as this parameter. A name is then never
 * taken for a field or an expression, and two may be equal.
 */
export function namesOf(names: readonly string[]): object {
  return { params: [{ name: "names", value: names.map((name) => shorten(name, LONGEST_NAME)) }] };
}

/** The part of an axis or a legend that shows those names. */
export const NAMED = { labelExpr: "names[datum.value]" };

/** Numbers of any size, briefly. */
export const NUMBERS = {
  labelExpr:
    "abs(datum.value) >= 1e7 || (datum.value && abs(datum.value) < 1e-4)" +
    " ? format(datum.value, '.6~e') : format(datum.value, ',.10~r')",
};

/** Ticks for a logarithmic axis: the powers of ten, if `values` span enough of them. */
export function decadesOf(values: readonly number[]): object {
  const powers = values.map(Math.log10);
  const low = Math.ceil(powers.reduce((a, b) => Math.min(a, b), Infinity));
  const length = Math.floor(powers.reduce((a, b) => Math.max(a, b), -Infinity)) - low + 1;
  return length >= 2 ? { values: Array.from({ length }, (_, i) => Number(`1e${low + i}`)) } : {};
}

/**
 * Vega takes a title such as "constructor" for a signal, which it looks up in a plain object. As
 * the value of a signal, a title is never parsed.
 */
function withTitlesAsSignals(spec: Spec): Spec {
  const signals = [...(spec.signals ?? [])];
  const signalOf = (value: unknown): SignalRef => {
    const name = `title${signals.length}`;
    signals.push({ name, value });
    return { signal: name };
  };
  const axes = spec.axes?.map((axis) =>
    axis.title ? { ...axis, title: signalOf(axis.title) } : axis,
  );
  const heading = spec.title as Title | undefined;
  const title = heading && { ...heading, text: signalOf(heading.text) };
  return { ...spec, signals, axes, title };
}

async function render(specification: object): Promise<Picture> {
  let vega, vegaLite;
  try {
    vega = await import("vega");
    vegaLite = await import("vega-lite");
  } catch (cause) {
    throw peerError("Drawing a chart", ["vega", "vega-lite"], cause);
  }
  const logger = vega.logger(vega.Error);
  const { spec } = vegaLite.compile(specification as never, { logger });
  const view = new vega.View(vega.parse(withTitlesAsSignals(spec)), { renderer: "none", logger });
  try {
    return pictureOf(await view.toSVG());
  } finally {
    view.finalize();
  }
}

/** The plot of a specification that has its data inline. */
export function chart({ title, width = 480, height = 280 }: ChartOptions, parts: object): Plot {
  const heading = title ? { title: shorten(title, LONGEST_TITLE) } : {};
  return new Plot(title, () => render({ config, ...heading, width, height, ...parts }));
}
