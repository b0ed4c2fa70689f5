// Tensors, modules, graphs and profiles as HTML. A notebook's own theme styles it.

import { arrayOf, type Tensor } from "../../autograd";
import { elementFormatter } from "../../autograd/methods/print";
import { formatShape, formatSpec, sizeOf } from "../../kernels/base/shape";
import type { Module } from "../../layers/module";
import type { Graph } from "../../passes/graph/graph";
import { escapeText } from "../io/svg/markup";

type Row = readonly string[];

const GAP = "…";
const [MAX_ROWS, MAX_COLUMNS, MAX_MATRICES, MAX_LISTED] = [16, 12, 4, 300];

/** The first `textColumns` are flush left, and the rest flush right. */
export function htmlTable(
  title: string,
  header: Row,
  rows: readonly Row[],
  textColumns: number,
): string {
  const line = (tag: string, cells: Row): string => {
    const html = cells.map((cell, i) => {
      const style = `text-align:${i < textColumns ? "left" : "right"};white-space:pre`;
      return `<${tag} style="${style}">${escapeText(cell)}</${tag}>`;
    });
    return `<tr>${html.join("")}</tr>`;
  };
  const body = shownOf(rows.length, MAX_LISTED).map((i) =>
    line("td", i === null ? header.map(() => GAP) : rows[i]),
  );
  const caption = title && `<div><code>${escapeText(title)}</code></div>`;
  return `${caption}<table style="margin-left:0"><thead>${line("th", header)}</thead><tbody>${body.join("")}</tbody></table>`;
}

/** The positions to show of `size`: all, or those at both ends around a `null`. */
function shownOf(size: number, most: number): (number | null)[] {
  const run = (start: number, length: number): number[] =>
    Array.from({ length }, (_, i) => start + i);
  return size <= most
    ? run(0, size)
    : [...run(0, most / 2), null, ...run(size - most / 2, most / 2)];
}

/** A table for each of some of the matrices in the last two dimensions. */
export function tensorHtml(tensor: Tensor): string {
  const { values, dtype, shape } = arrayOf(tensor);
  const [height, width] = [shape.at(-2) ?? 1, shape.at(-1) ?? 1];
  const leading = shape.slice(0, -2);
  const [rows, columns] = [shownOf(height, MAX_ROWS), shownOf(width, MAX_COLUMNS)];
  const matrices = shownOf(sizeOf(leading), MAX_MATRICES);
  const at = (
    matrix: number | null,
    row: number | null,
    column: number | null,
  ): number | bigint | undefined =>
    matrix === null || row === null || column === null
      ? undefined
      : values[(matrix * height + row) * width + column];
  const shown = matrices.flatMap((m) =>
    rows.flatMap((row) => columns.flatMap((column) => at(m, row, column) ?? [])),
  );
  const format = elementFormatter(dtype, shown);
  const label = (position: number | null): string => String(position ?? GAP);

  const tables = matrices.map((matrix) => {
    if (matrix === null) return `<div>${GAP}</div>`;
    const index = leading.map((size, dim) => Math.floor(matrix / sizeOf(leading, dim + 1)) % size);
    const cells = rows.map((row) => [
      shape.length > 1 ? label(row) : "",
      ...columns
        .map((column) => at(matrix, row, column))
        .map((value) => (value === undefined ? GAP : format(value))),
    ]);
    return htmlTable(
      index.length > 0 ? `[${index.join(", ")}, :, :]` : "",
      ["", ...columns.map(label)],
      cells,
      0,
    );
  });
  const gradient = tensor.edge
    ? `, ${tensor.edge.node ? `gradFn=${tensor.edge.node.name}` : "requiresGrad"}`
    : "";
  return `<div><code>${escapeText(formatSpec(tensor) + gradient)}</code></div>${tables.join("")}`;
}

export function moduleHtml(model: Module): string {
  const count = (module: Module): string =>
    module
      .parameters()
      .reduce((sum, parameter) => sum + parameter.numel(), 0)
      .toLocaleString("en-US");
  const rows = model.namedModules().map(([name, module]) => {
    const type = module.children().length > 0 ? module.constructor.name : String(module);
    return [name || "total", type, count(module)];
  });
  return htmlTable("", ["layer", "type", "parameters"], [...rows.slice(1), rows[0]], 2);
}

export function graphHtml({ nodes }: Graph, note = ""): string {
  const rows = nodes.map(({ name, op, inputs, outputs, fusedFrom }) => [
    name,
    fusedFrom ? `${op} (fuses ${fusedFrom.length})` : op,
    inputs.join(", "),
    outputs.map(({ shape }) => formatShape(shape)).join(", "),
  ]);
  return htmlTable(note, ["node", "operator", "inputs", "shape"], rows, 4);
}
