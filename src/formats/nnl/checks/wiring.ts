// Which layer feeds which: the input, the output, and an order in which the layers can run.

import { inputsFirst } from "../../../../layers/definition/order";
import { quote } from "../../../io/diagnose";
import type { Report } from "../diagnostics";
import type { Declaration, SourceFile, Written } from "../syntax/tree";
import { isTypeName, rulesOf } from "./layer-types";

export interface Wired extends Declaration {
  readonly inputs: Wired[];
  readonly readers: Wired[];
}

export const describeLayer = ({ type, id }: Declaration): string => `${type.value} "${id.value}"`;

const isInput = ({ type }: Declaration): boolean => type.value === "Input";

function join(source: Wired, target: Wired): void {
  target.inputs.push(source);
  source.readers.push(target);
}

function connect(report: Report, { layers, connections }: SourceFile): Wired[] {
  const byId = new Map<string, Wired>();
  const wired = layers.map((layer): Wired => ({ ...layer, inputs: [], readers: [] }));
  for (const layer of wired) {
    const { id } = layer;
    const message = `expected a new name, found ${quote(id.value)} again.`;
    if (byId.has(id.value)) report.add("E001", id, message, "Each layer needs its own name.");
    else byId.set(id.value, layer);
  }
  const ids = [...byId.keys()];
  const find = (name: Written<string>): Wired[] => {
    const layer = byId.get(name.value);
    if (layer) return [layer];
    const hint = report.suggest(name.value, ids) || "Declare it before the connections.";
    report.add("E001", name, `expected the name of a layer, found ${quote(name.value)}.`, hint);
    return [];
  };
  for (const { from, to } of connections ?? []) {
    const [sources, [target]] = [from.flatMap(find), find(to)];
    for (const source of target ? sources : []) join(source, target);
  }
  if (!connections) wired.slice(1).forEach((layer, i) => join(wired[i], layer));
  return wired;
}

function checkInputCount(report: Report, layer: Wired): void {
  const { id, type, inputs } = layer;
  if (!isTypeName(type.value)) return;
  const { joins } = rulesOf(type.value);
  if (joins ? inputs.length > 1 : inputs.length === Number(!isInput(layer))) return;
  const [expected, hint] = isInput(layer)
    ? ["no input", "Nothing comes before an Input."]
    : joins
      ? ["two or more inputs", `In a connections block, write [a, b] -> ${id.value};`]
      : ["one input", `A connections block needs one line such as a -> ${id.value};`];
  const message = `${describeLayer(layer)} expects ${expected}, found ${inputs.length || "none"}.`;
  report.add(joins && inputs.length > 0 ? joins : "E001", id, message, hint);
}

function checkOneInput(report: Report, file: SourceFile, layers: readonly Wired[]): void {
  const entries = layers.filter(isInput);
  if (entries.length === 1) return;
  const message = `expected one Input layer, found ${entries.length}.`;
  const hint = "A model starts with one, such as: layer input = Input(shape: [28, 28, 1]);";
  report.fail("E001", entries[1]?.type ?? file.name, message, hint);
}

/** Of several layers that feed nothing, nnc gives the one that its first connections lead to. */
function outputOf(layers: readonly Wired[]): Wired {
  const waiting = new Map(layers.map((layer) => [layer, layer.inputs.length]));
  const ready = layers.filter(isInput);
  let last = ready[0];
  for (let next; (next = ready.pop());) {
    last = next;
    for (const reader of last.readers) {
      waiting.set(reader, (waiting.get(reader) ?? 0) - 1);
      if (waiting.get(reader) === 0) ready.push(reader);
    }
  }
  return last;
}

/** The layers, each after its inputs and otherwise as they are declared. */
function sorted(report: Report, layers: readonly Wired[]): Wired[] {
  const onCycle = (path: readonly Wired[], position: number): never => {
    const names = [path[position], ...path.slice(position).reverse()].map(({ id }) => id.value);
    const shown = names.length > 12 ? [...names.slice(0, 12), "..."] : names;
    const message = `expected data to flow one way, found the cycle ${shown.join(" -> ")}.`;
    return report.fail("E006", path[position].id, message, "Remove one of these connections.");
  };
  return inputsFirst(layers, ({ inputs }) => inputs, onCycle);
}

/** The layers that the output needs, as they run: the input is the first, and the output the last. */
export function wire(report: Report, file: SourceFile): Wired[] {
  const layers = connect(report, file);
  report.stopOnErrors();
  if (!layers.some(isInput)) checkOneInput(report, file, layers);
  const order = sorted(report, layers);
  for (const layer of layers) checkInputCount(report, layer);
  report.stopOnErrors();
  const output = outputOf(layers);
  const needed = new Set([output]);
  for (const { inputs } of needed) for (const input of inputs) needed.add(input);
  for (const layer of layers.filter((each) => !needed.has(each))) {
    const message = `${describeLayer(layer)} does not reach the output, "${output.id.value}".`;
    report.add("W001", layer.id, message, "It is left out. Connect it, or remove it.");
  }
  const kept = order.filter((layer) => needed.has(layer));
  checkOneInput(report, file, kept);
  return kept;
}
