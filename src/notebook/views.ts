// Shows our objects as tables and pictures when one is the last expression of a cell.

import { Tensor } from "../../autograd";
import { isReadable } from "../../autograd/methods/reading";
import { Profile } from "../../kernels/profiler";
import { Module } from "../../layers/module";
import { Summary } from "../../layers/utils/summary";
import { Graph } from "../../passes/graph/graph";
import { isCellResult, newDisplay, type Display } from "../io/tslab";
import { graph } from "../plot/graph";
import { graphHtml, htmlTable, moduleHtml, tensorHtml } from "./tables";

const INSPECT = Symbol.for("nodejs.util.inspect.custom");

function addView<Shown extends object>(
  { prototype }: { readonly prototype: Shown },
  show: (value: Shown, display: Display) => unknown,
  suits: (value: Shown) => boolean = () => true,
): void {
  Object.assign(prototype, {
    [INSPECT](this: Shown): string {
      if (!isCellResult() || !suits(this)) return this.toString();
      show(this, newDisplay() as Display);
      return "";
    },
  });
}

/** The table is there at once, and stays if the picture cannot be drawn. */
async function showGraph(shown: Graph, display: Display): Promise<void> {
  display.html(graphHtml(shown));
  try {
    display.svg(await graph(shown).toSVG());
  } catch (error) {
    display.html(graphHtml(shown, (error as Error).message));
  }
}

export function addViews(): void {
  const isTable = (tensor: Tensor): boolean => isReadable(tensor) && tensor.numel() > 1;
  addView(Tensor, (tensor, display) => display.html(tensorHtml(tensor)), isTable);
  addView(Module, (module, display) => display.html(moduleHtml(module)));
  addView(Summary, (summary, display) => display.html(htmlTable("", ...summary.cells())));
  addView(Profile, (profile, display) => display.html(htmlTable("", ...profile.cells("kernel"))));
  addView(Graph, showGraph);
}
