// Graphs, laid out by Graphviz.

import { checkOptions } from "../../autograd";
import { GraphError } from "../../kernels/base/errors";
import { optimize, type PassList } from "../../passes";
import { toDot } from "../../passes/graph/dot";
import { checkGraph, type Graph } from "../../passes/graph/graph";
import { peerError } from "../../kernels/base/peers";
import { pictureOf, titled } from "../io/svg/markup";
import { checkText, combine, Plot, type PlotOptions } from "../io/svg/plot";

/** The time for a layout grows much faster than the graph. */
const MAX_NODES = 2000;

/** From this many nodes on, Graphviz stops refining early. */
const LARGE = 150;
const HURRIED = { nslimit: 1, nslimit1: 1, mclimit: 0.1, splines: "polyline" };

async function layOut(dot: string, isLarge: boolean): Promise<string> {
  let viz;
  try {
    viz = await import("@viz-js/viz");
  } catch (cause) {
    throw peerError("Drawing a graph", ["@viz-js/viz"], cause);
  }
  const graphAttributes = { ranksep: 0.25, pad: 0.2, ...(isLarge && HURRIED) };
  return (await viz.instance()).renderString(dot, { format: "svg", graphAttributes });
}

/** The nodes of a graph, with shapes on the edges. Fused nodes are orange, and say how many they merge. */
export function graph(traced: Graph, options: PlotOptions = {}): Plot {
  checkGraph("graph", traced);
  const { title } = checkOptions("graph", options, ["title"]);
  checkText("graph", "title", title);
  const count = traced.nodes.length;
  if (count > MAX_NODES) {
    throw new GraphError(
      `graph draws up to ${MAX_NODES} nodes, got ${count}. Draw a subgraph, or give toDot() to Graphviz.`,
    );
  }
  return new Plot(title, async () =>
    titled(pictureOf(await layOut(toDot(traced, { compact: true }), count >= LARGE)), title),
  );
}

export interface BeforeAndAfterOptions extends PlotOptions {
  /** What `passes.optimize` runs. */
  readonly passes?: PassList;
}

/** A graph, and beside it what the passes make of it. */
export function beforeAndAfter(traced: Graph, options: BeforeAndAfterOptions = {}): Plot {
  checkGraph("beforeAndAfter", traced);
  const { title, passes } = checkOptions("beforeAndAfter", options, ["title", "passes"]);
  const drawn = (when: string, each: Graph): Plot =>
    graph(each, {
      title: `${when}: ${each.nodes.length} node${each.nodes.length === 1 ? "" : "s"}`,
    });
  return combine([drawn("Before", traced), drawn("After", optimize(traced, passes))], { title });
}
