// A graph as a listing and as JSON.

import { arrayOf } from "../../autograd";
import { formatValues } from "../../autograd/methods/print";
import type { Program } from "../../kernels/elementwise";
import { formatShape, formatSpec, sizeOf } from "../../kernels/base/shape";
import type { GraphData, Node, Source, Value } from "./ir";
import { isOp } from "./operators";

export type Json =
  string | number | boolean | null | readonly Json[] | { readonly [key: string]: Json };

/** JSON has no bigint, NaN, infinity or -0, so those become strings. */
export function toJson(value: unknown): Json {
  if (Object.is(value, -0)) return "-0";
  if (typeof value === "bigint" || (typeof value === "number" && !Number.isFinite(value)))
    return String(value);
  if (typeof value !== "object" || value === null) return value as Json;
  if (Array.isArray(value)) return value.map(toJson);
  const entries = Object.entries(value).filter(([, item]) => item !== undefined);
  return Object.fromEntries(entries.map(([key, item]) => [key, toJson(item)]));
}

const SHOWN_ELEMENTS = 8;
const SHOWN_STEPS = 8;

export const isSmallConstant = (source: Source): source is Source & { kind: "constant" } =>
  source.kind === "constant" && sizeOf(source.shape) <= SHOWN_ELEMENTS;

export function sourceLabel(source: Source): string {
  if (isSmallConstant(source))
    return `constant ${formatValues(arrayOf(source.tensor), 0).replace(/\s+/g, " ")}`;
  return source.kind === "state" && source.tensor.requiresGrad ? "parameter" : source.kind;
}

function formatProgram({ steps }: Program): string {
  const calls = steps.flatMap((step) => ("args" in step ? step.op : []));
  const more = calls.length > SHOWN_STEPS ? ` and ${calls.length - SHOWN_STEPS} more` : "";
  return calls.slice(0, SHOWN_STEPS).join(" ") + more;
}

/** The attributes that say something: not those that are off, or that repeat the output's type. */
export function formatAttrs(node: Node): string[] {
  if (isOp(node, "fused")) return [formatProgram(node.attrs.program)];
  return Object.entries(node.attrs).flatMap(([name, value]) => {
    if (value === undefined || value === false || name === "shape" || name === "dtype") return [];
    return value === true
      ? name
      : `${name}=${Array.isArray(value) ? formatShape(value) : String(value)}`;
  });
}

export function toListing(graph: GraphData): string {
  const declare = (value: Value): string => `${value.name}: ${formatSpec(value)}`;
  const line = (node: Node): string => {
    const attrs = formatAttrs(node).join(", ");
    return `${node.outputs.map(declare).join(", ")} = ${node.op}(${node.inputs.join(", ")})${attrs && ` {${attrs}}`}`;
  };
  return [
    ...graph.sources.map((source) => `${declare(source)} = ${sourceLabel(source)}`),
    ...graph.prelude.map((node) => `once ${line(node)}`),
    ...graph.nodes.map(line),
    ...graph.updates.map(({ target, value }) => `update ${target} = ${value}`),
    ...graph.gradients.map(({ target, value }) => `set ${target}.grad = ${value}`),
    ...graph.outputs.map(({ name, value }) => `return ${name} = ${value}`),
  ].join("\n");
}

/** The structure of a graph. Of its tensors, only small constants come with their values. */
export function toDescription(graph: GraphData): { readonly [key: string]: Json } {
  const sources = graph.sources.map((source) => {
    const { name, kind, shape, dtype } = source;
    const values = isSmallConstant(source) ? [...source.tensor.storage.values] : undefined;
    return { name, kind, shape, dtype, values, of: source.kind === "grad" ? source.of : undefined };
  });
  const { prelude, nodes, outputs, updates, gradients } = graph;
  return toJson({ version: 1, sources, prelude, nodes, outputs, updates, gradients }) as Record<
    string,
    Json
  >;
}
