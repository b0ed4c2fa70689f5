// What each layer's values are in float, and what its precision does to them.

import { formatTable } from "../../../kernels/base/table";
import { chart, chartOptions, NAMED, namesOf, type ChartOptions } from "../../io/svg/chart";
import type { Plot } from "../../io/svg/plot";
import { boundsOf, formatPrecision, rounderTo, type Precision } from "./precision";

export interface TraceRow {
  readonly layer: string;
  readonly role: "result" | "weight" | "bias";
  readonly precision: string;
  /** Of the finite values in float. */
  readonly min: number;
  readonly max: number;
  /** The largest difference between fixed point and float. For a result it includes that of its inputs. */
  readonly error: number;
  /** The share of the values that are beyond the precision's range. */
  readonly overflow: number;
  /** The share of those other than 0 that are smaller than its step. */
  readonly underflow: number;
}

/** Sizes are counted in bins of half an octave, for the plot. */
const BINS_PER_OCTAVE = 2;

export class Tally {
  private readonly sizes = new Map<number, number>();
  private readonly counts = { all: 0, over: 0, nonzero: 0, under: 0 };
  private extremes = { min: Infinity, max: -Infinity, error: 0 };

  constructor(
    readonly layer: string,
    readonly role: TraceRow["role"],
    readonly type: Precision,
    /** Indices and flags have types that no setting changes. */
    readonly isFloat = true,
  ) {}

  /** `exact` is what was converted to give `fixed`. */
  add(float: Float64Array, exact: Float64Array, fixed: Float64Array): this {
    const { counts, sizes } = this;
    const [bounds, round] = [boundsOf(this.type), rounderTo(this.type)];
    const isBeyond = (value: number): boolean =>
      round(value) > bounds.max || round(value) < bounds.min;
    let { min, max, error } = this.extremes;
    float.forEach((value, i) => {
      error = Math.max(error, Math.abs(value - fixed[i]));
      counts.all++;
      // A table stops at the limits of its result, so there only the float shows an overflow.
      counts.over += Number(isBeyond(exact[i]) || isBeyond(value));
      if (!Number.isFinite(value)) return;
      [min, max] = [Math.min(min, value), Math.max(max, value)];
      if (value === 0) return;
      counts.nonzero++;
      counts.under += Number(Math.abs(value) < 2 ** -bounds.fraction);
      const bin = Math.floor(Math.log2(Math.abs(value)) * BINS_PER_OCTAVE);
      sizes.set(bin, (sizes.get(bin) ?? 0) + 1);
    });
    this.extremes = { min, max, error };
    return this;
  }

  get row(): TraceRow {
    const { layer, role, type, counts } = this;
    const shares = {
      overflow: counts.over / counts.all,
      underflow: counts.under / counts.nonzero || 0,
    };
    return { layer, role, precision: formatPrecision(type), ...this.extremes, ...shares };
  }

  /** The power of two below which `share` of the sizes lie. */
  exponentAt(share: number): number | null {
    let left = share * this.counts.nonzero;
    const bins = [...this.sizes].sort(([a], [b]) => a - b);
    const found = bins.find(([, count]) => (left -= count) <= 0);
    return found ? (found[0] + 0.5) / BINS_PER_OCTAVE : null;
  }
}

export class FixedTrace {
  /** The input, and then the weights and the result of each layer. */
  readonly rows: readonly TraceRow[];

  /** @internal */
  constructor(private readonly tallies: readonly Tally[]) {
    this.rows = tallies.map(({ row }) => row);
  }

  toString(): string {
    const percent = (share: number): string => `${Number((100 * share).toPrecision(2))}%`;
    const cells = this.rows.map(
      ({ layer, role, precision, min, max, error, overflow, underflow }) => [
        ...[layer, role, precision],
        ...[min, max, error].map((value) => value.toPrecision(3)),
        ...[overflow, underflow].map(percent),
      ],
    );
    return formatTable(
      ["layer", "role", "precision", "min", "max", "error", "overflow", "underflow"],
      cells,
      3,
    );
  }

  /** @internal */
  [Symbol.for("nodejs.util.inspect.custom")](): string {
    return this.toString();
  }

  /** The sizes of each row's values, over the sizes that its precision holds. */
  plot(options: ChartOptions = {}): Plot {
    const { xLabel = "size, as a power of two (grey: what the precision holds)" } = chartOptions(
      "plot",
      options,
    );
    const values = this.tallies.map((tally, row) => {
      const { min, max, overflow, underflow } = this.rows[row];
      const [low, lower, upper] = [0.01, 0.25, 0.75].map((share) => tally.exponentAt(share));
      const state = overflow > 0 ? "overflows" : underflow > 0.25 ? "loses small values" : "fits";
      const { width, integer, signed } = tally.type;
      const high = low === null ? null : Math.log2(Math.max(-min, max));
      return {
        row,
        low,
        lower,
        upper,
        high,
        state,
        step: integer - width,
        top: integer - Number(signed),
      };
    });
    const span = (from: string, to: string): object => ({
      x: { field: from, type: "quantitative", title: xLabel, scale: { zero: false } },
      x2: { field: to },
    });
    const color = {
      field: "state",
      type: "nominal",
      scale: {
        domain: ["fits", "loses small values", "overflows"],
        range: ["#4c78a8", "#f2a900", "#d62728"],
      },
    };
    return chart(
      { height: 20 * values.length, ...options },
      {
        ...namesOf(
          this.rows.map(({ layer, role }) => (role === "result" ? layer : `${layer} ${role}`)),
        ),
        data: { values },
        encoding: { y: { field: "row", type: "ordinal", axis: { ...NAMED, title: null } } },
        layer: [
          { mark: { type: "bar", color: "#e2e2e2" }, encoding: span("step", "top") },
          { mark: "rule", encoding: { ...span("low", "high"), color } },
          { mark: { type: "bar", height: 9 }, encoding: { ...span("lower", "upper"), color } },
        ],
      },
    );
  }
}
