// A graph in Graphviz's DOT language.

import { formatShape } from "../../kernels/base/shape";
import { formatAttrs, isSmallConstant, sourceLabel } from "./describe";
import { lookUp, valuesOf, type GraphData, type Source } from "./ir";

/** Graphviz refuses very long strings, and draws long ones badly. */
const SHOWN_CHARACTERS = 120;

const SHOWN_OPERANDS = 4;
const LINE_LENGTH = 40;

function wrapped(words: readonly string[]): string[] {
  const lines: string[] = [];
  for (const word of words) {
    const fits = lines.length > 0 && `${lines.at(-1)} ${word}`.length <= LINE_LENGTH;
    lines.push(fits ? `${lines.pop()} ${word}` : word);
  }
  return lines;
}

/** A DOT string that shows each of `lines` literally. */
function quoted(...lines: string[]): string {
  const escape = (line: string): string =>
    (line.length > SHOWN_CHARACTERS ? `${line.slice(0, SHOWN_CHARACTERS)}...` : line)
      .replace(/[\\"]/g, "\\$&")
      .replaceAll("&", "&amp;")
      .replace(/\p{Cc}/gu, " ");
  return `"${lines.map(escape).join("\\n")}"`;
}

/** An edge over more rows than this cannot be followed by eye, and is slow to lay out. */
const LONGEST_EDGE = 24;

/**
 * In a `compact` graph, a node lists some operands instead of having edges from them: weights,
 * constants, what the prelude makes, and what comes from far above, as in a backward pass.
 */
export function toDot(graph: GraphData, { compact = false } = {}): string {
  const values = valuesOf(graph);
  const drawn = new Map<string, { readonly id: string; readonly row: number }>();
  const lines = [
    'node [shape=box, style="rounded,filled", fillcolor=white, fontname=Helvetica, fontsize=11];',
    "edge [fontname=Helvetica, fontsize=9];",
  ];
  const shapeOf = (name: string): string => formatShape(lookUp(values, name).shape);
  const listed = (names: readonly string[]): string[] => {
    const shown = names.slice(0, SHOWN_OPERANDS).map((name) => {
      const value = lookUp(values, name) as Source;
      return isSmallConstant(value) ? sourceLabel(value) : `${name} ${shapeOf(name)}`;
    });
    return names.length > shown.length
      ? [...shown, `and ${names.length - shown.length} more`]
      : shown;
  };
  const box = (
    label: readonly string[],
    colour: string,
    inputs: readonly string[],
    outputs: readonly string[],
  ): void => {
    const id = `n${lines.length}`;
    const row = 1 + inputs.reduce((lowest, name) => Math.max(lowest, drawn.get(name)?.row ?? 0), 0);
    const hasEdge = (name: string): boolean =>
      !compact || (drawn.get(name)?.row ?? -Infinity) >= row - LONGEST_EDGE;
    const text = quoted(...label, ...listed(inputs.filter((name) => !hasEdge(name))));
    lines.push(`${id} [label=${text}${colour && `, fillcolor="${colour}"`}];`);
    for (const name of inputs.filter(hasEdge)) {
      lines.push(`${lookUp(drawn, name).id} -> ${id} [label=${quoted(` ${shapeOf(name)}`)}];`);
    }
    for (const name of outputs) drawn.set(name, { id, row });
  };

  for (const source of graph.sources.filter(({ kind }) => !compact || kind === "input")) {
    const colour = source.kind === "input" ? "#d5e8d4" : "#eeeeee";
    box([source.name, sourceLabel(source)], colour, [], [source.name]);
  }
  for (const node of [...(compact ? [] : graph.prelude), ...graph.nodes]) {
    const words = [node.op, ...formatAttrs(node)];
    const fused = node.fusedFrom ? [`fuses ${node.fusedFrom.length} nodes`] : [];
    const label = [node.name, ...(compact ? wrapped(words) : [words.join(" ")]), ...fused];
    box(
      label,
      node.fusedFrom ? "#ffe6b3" : "",
      node.inputs,
      node.outputs.map(({ name }) => name),
    );
  }
  const sinks = [
    ...graph.outputs.map(({ name, value }) => ({ label: [name, "output"], value })),
    ...graph.updates.map(({ target, value }) => ({ label: [target, "update"], value })),
    ...graph.gradients.map(({ target, value }) => ({ label: [target, "gradient"], value })),
  ];
  for (const { label, value } of sinks) if (value !== null) box(label, "#dae8fc", [value], []);
  return `digraph {\n${lines.map((line) => `  ${line}\n`).join("")}}\n`;
}
