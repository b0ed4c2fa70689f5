// `gradsmith inspect`: what a model takes, gives and is made of.

import { Command, Option } from "commander";
import { GradsmithError } from "../../kernels/base/errors";
import { formatSpec, sizeOf } from "../../kernels/base/shape";
import type { Graph } from "../../passes/graph/graph";
import type { Declared } from "../formats/onnx/export/placeholder";
import type { OpenedModel } from "./opened";
import { shapeOption } from "./options";

interface Options {
  readonly shape?: readonly string[];
  readonly optimize?: boolean;
  readonly dot?: boolean;
  readonly svg?: string;
}

export const inspectCommand = new Command("inspect")
  .description("show a model's inputs, outputs, operators and graph")
  .argument("<MODEL>", "the model file")
  .addOption(shapeOption())
  .option("--optimize", "show the graph after the passes")
  .option("--dot", "print only the graph, in Graphviz's DOT language")
  .addOption(
    new Option(
      "--svg <FILE>",
      "draw the graph; with --optimize, before and after the passes",
    ).conflicts("dot"),
  )
  .action(inspect);

/** Names come from the file, and must not steer the terminal. */
const printable = (line: string): string => line.replace(/(?!\n)\p{Cc}/gu, "\ufffd");

function declaration({ name, dtype, shape }: Declared): string {
  const axes = shape ? `[${shape.map((axis) => axis ?? "?").join(", ")}]` : "";
  return dtype ? `${name}: ${dtype}${axes}` : name;
}

/** How many there are, and how many of each, the most frequent first. */
function tally(types: readonly string[]): string {
  const counts = new Map<string, number>();
  for (const type of types) counts.set(type, (counts.get(type) ?? 0) + 1);
  const parts = [...counts].sort((a, b) => b[1] - a[1]).map(([type, count]) => `${type} ${count}`);
  return types.length > 0 ? `${types.length} (${parts.join(", ")})` : "0";
}

function summaryOf({ model, inputs, outputs, facts, nodes, table }: OpenedModel): string[] {
  const parameters = model.parameters().reduce((sum, { shape }) => sum + sizeOf(shape), 0);
  return [
    ...Object.entries(facts).flatMap(([heading, text]) => (text ? `${heading}: ${text}` : [])),
    ...inputs.map((input) => `input ${declaration(input)}`),
    ...outputs.map((output) => `output ${declaration(output)}`),
    `parameters: ${parameters.toLocaleString("en-US")}`,
    `nodes: ${tally(nodes.map(({ type }) => type))}`,
    ...(table ? ["", table] : []),
  ];
}

function listingOf(graph: Graph, { optimize }: Options): string[] {
  const sizes = graph.inputs.map((input) => `${input.name}: ${formatSpec(input)}`).join(", ");
  return [
    `${optimize ? "optimized graph" : "graph"} for ${sizes || "no inputs"}`,
    `operators: ${tally(graph.nodes.map(({ op }) => op))}`,
    "",
    graph.toString(),
  ];
}

async function draw(traced: Graph, file: string, { optimize }: Options): Promise<void> {
  const { beforeAndAfter, graph } = await import("../plot");
  const { writeAtomically } = await import("../io/files");
  const svg = await (optimize ? beforeAndAfter(traced) : graph(traced)).toSVG();
  await writeAtomically(file, [new TextEncoder().encode(svg)]);
  console.error(`wrote ${file}`);
}

async function inspect(path: string, options: Options): Promise<void> {
  const { checkNotSource, describeModel, traceModel } = await import("./models");
  const { optimize } = await import("../../passes");
  const opened = await describeModel(path);
  if (options.svg !== undefined)
    return draw(
      traceModel(opened, options.shape),
      await checkNotSource(options.svg, path),
      options,
    );
  let details: string[];
  try {
    const traced = traceModel(opened, options.shape);
    const graph = options.optimize ? optimize(traced) : traced;
    if (options.dot) return void process.stdout.write(graph.toDot());
    details = listingOf(graph, options);
  } catch (error) {
    const needsGraph = options.dot ?? options.optimize ?? (options.shape && !opened.problem);
    if (needsGraph || !(error instanceof GradsmithError)) throw error;
    const nodes = opened.nodes.map(
      ({ type, inputs, outputs }) => `${outputs.join(", ")} = ${type}(${inputs.join(", ")})`,
    );
    details = [`no graph with fixed shapes: ${error.message}`, "", ...nodes];
  }
  console.log(printable([...summaryOf(opened), "", ...details].join("\n")));
}
