// Loops in C++.

import { sizeOf, type Shape } from "../../../kernels/base/shape";

/** A layer of up to this many values is spread out in hardware under the latency strategy. */
export const MAX_UNROLLED = 4096;

export const indented = (lines: readonly string[]): string[] =>
  lines.map((line) => (line.startsWith("#") ? line : `  ${line}`));

/** `body` for each `counter` below `count`. */
export function loop(
  counter: string,
  count: number,
  body: readonly string[],
  pragma?: string,
): string[] {
  const inner = pragma ? [`#pragma HLS ${pragma}`, ...body] : body;
  return [
    `for (int ${counter} = 0; ${counter} < ${count}; ${counter}++) {`,
    ...indented(inner),
    "}",
  ];
}

/** `body` for each index of `shape`, whose counters are `letter` and the dimension. */
export function nest(
  letter: string,
  shape: Shape,
  body: readonly string[],
  pragma?: string,
): string[] {
  const dims = [...shape.keys()].filter((dim) => shape[dim] !== 1);
  if (dims.length === 0) return ["{", ...indented(body), "}"];
  return dims.reduceRight(
    (inner, dim, i) =>
      loop(`${letter}${dim}`, shape[dim], inner, i === dims.length - 1 ? pragma : undefined),
    [...body],
  );
}

/** A position in a flat array, within {@link nest}. */
export function offsetIn(
  letter: string,
  shape: Shape,
  strides: readonly number[],
  start = 0,
): string {
  const terms = strides.flatMap((stride, dim) =>
    shape[dim] === 1 || stride === 0 ? [] : `${letter}${dim}${stride === 1 ? "" : ` * ${stride}`}`,
  );
  return [...(start !== 0 || terms.length === 0 ? [start] : []), ...terms].join(" + ");
}

export const isSpread = (strategy: string, shape: Shape): boolean =>
  strategy === "latency" && sizeOf(shape) <= MAX_UNROLLED;

/** The pragma for a loop over `shape`, and the cycles that it takes. */
export function paceOf(strategy: string, shape: Shape): { pragma: string; cycles: number } {
  return isSpread(strategy, shape)
    ? { pragma: "UNROLL", cycles: 1 }
    : { pragma: "PIPELINE II=1", cycles: sizeOf(shape) };
}
