// Cross-entropy over many classes, a chunk of rows at a time. Each chunk goes from the last layer to
// the loss and back to that layer's gradients, so all the logits never exist at once.

import {
  apply,
  applyAll,
  cat,
  ones,
  ops,
  replayProgram,
  withGradMode,
  withShape,
  type Tensor,
} from "../../../autograd";
import { sizeOf, type Shape } from "../../../kernels/base/shape";
import { Draft } from "../../graph/draft";
import { Graph } from "../../graph/graph";
import { opOf, valuesOf, type GraphData, type Node, type Value } from "../../graph/ir";
import { isOp } from "../../graph/operators";
import { rewrite } from "../../rules/match";
import { Recorder } from "../../trace/recorder";
import { regionAround, type Member, type Region, type Selection } from "./region";

/** With fewer, the logits are no larger than the other activations. */
const MIN_CLASSES = 1024;
/** Each chunk reads the whole weight, which takes this many rows to pay for. */
const MIN_ROWS = 320;
const MIN_ELEMENTS = 2 ** 21;

/** `[rows, ...]`, with `value` in the rows that `selection` leaves out. */
function padded(x: Tensor, { whole, part, starts }: Selection, value: number): Tensor {
  const width = x.numel() / sizeOf(part);
  const box = {
    starts: [...starts, 0],
    steps: [...starts, 0].map(() => 1),
    shape: [...whole, width],
  };
  return apply(ops.pad, [x.reshape([...part, width])], { ...box, value }).reshape([-1, width]);
}

function selected(x: Tensor, { whole, part, starts }: Selection): Tensor {
  const all = x.reshape([...whole, -1]);
  return part.reduce((sofar, size, dim) => sofar.narrow(dim, starts[dim], size), all);
}

/** The residual of a product that leaves the region. It may be computed only later, so it is added then. */
function lateResidual({ node }: Member, { wide }: Region): string | undefined {
  const { residual, activation } = node.attrs;
  return residual && !activation && !wide.has(node.name) ? node.inputs.at(-1) : undefined;
}

/** The inputs that a member needs while the chunks run. */
const inputsOf = (member: Member, region: Region): readonly string[] =>
  member.node.inputs.slice(0, lateResidual(member, region) ? -1 : undefined);

/** One range of rows on its way through a region. Those that the selection leaves out come along. */
class Chunk {
  /** What the members have computed for these rows. */
  readonly values = new Map<string, Tensor>();

  constructor(
    private readonly region: Region,
    private readonly whole: (name: string) => Tensor,
    private readonly start: number,
    private readonly length: number,
  ) {}

  private shapeFor(shape: Shape, rowAxes: number): Shape {
    return [...Array<number>(rowAxes - 1).fill(1), this.length, ...shape.slice(rowAxes)];
  }

  private rowsOf(x: Tensor, rowAxes: number, filler: number): Tensor {
    const { rows, selection } = this.region;
    const isPart = selection && sizeOf(x.shape, 0, rowAxes) < rows;
    const all = isPart ? padded(x, selection, filler) : x.reshape([rows, -1]);
    return all.narrow(0, this.start, this.length);
  }

  private inputsFor(member: Member): Tensor[] {
    const { node } = member;
    const isLoss = isOp(node, "crossEntropy", "crossEntropyGrad");
    return inputsOf(member, this.region).map((name, i) => {
      const [x, rowAxes] = [this.whole(name), member.inputs[i]];
      if (rowAxes === 0) return x;
      const filler = isLoss && i === node.inputs.length - 1 ? node.attrs.ignoreIndex : 0;
      const rows = this.values.get(name) ?? this.rowsOf(x, rowAxes, filler);
      return rows.reshape(this.shapeFor(x.shape, rowAxes));
    });
  }

  /** Whether `name` is a gradient that is zero where the labels were filled in. */
  private isZeroOutside(name: string): boolean {
    const source = this.region.members.find(({ node }) => node.name === name)?.node;
    if (source && opOf(source).view) return this.isZeroOutside(source.inputs[0]);
    return source?.op === "crossEntropyGrad";
  }

  /** The outputs of `member` for these rows. A sum adds them to its `total` so far. */
  run(member: Member, total?: Tensor): Tensor[] {
    const { node, kind } = member;
    const { selection } = this.region;
    const inputs = this.inputsFor(member);
    if (kind === "copy") {
      if (!selection || node.op !== "pad" || this.isZeroOutside(node.inputs[0])) return inputs;
      const isKept = this.rowsOf(ones([sizeOf(selection.part)], { dtype: "bool" }), 1, 0);
      return [inputs[0].flatten(0, -2).where(isKept, 0)];
    }
    const attrs = lateResidual(member, this.region)
      ? { ...node.attrs, residual: false }
      : node.attrs;
    if (kind === "map") {
      const shape = this.shapeFor(node.outputs[0].shape, member.outputs[0]);
      return applyAll(opOf(node), inputs, withShape(attrs, shape));
    }
    if (total && node.op === "matmul")
      return applyAll(opOf(node), [...inputs, total], { ...attrs, residual: true });
    const term = apply(opOf(node), inputs, attrs);
    return [total?.add(term) ?? term];
  }
}

function countChunks({ members, classes, rows }: Region): number {
  // Adding to the gradient of the weight pays once a chunk is as large as that.
  const features = members.map(({ kind, node }) =>
    kind === "sum" ? sizeOf(node.outputs[0].shape) / classes : 0,
  );
  return Math.max(1, Math.floor(rows / Math.max(MIN_ROWS, MIN_ELEMENTS / classes, ...features)));
}

/** Runs `region` in chunks, and gives each of its narrow results whole. */
function runInChunks(region: Region, whole: (name: string) => Tensor): Map<string, Tensor> {
  const { members, wide, rows, selection } = region;
  const count = countChunks(region);
  const parts = new Map<string, Tensor[]>();
  for (let i = 0; i < count; i++) {
    const [start, end] = [i, i + 1].map((part) => Math.floor((part * rows) / count));
    const chunk = new Chunk(region, whole, start, end - start);
    for (const member of members) {
      const { node, kind } = member;
      chunk
        .run(member, kind === "sum" ? parts.get(node.name)?.pop() : undefined)
        .forEach((y, j) => {
          const { name } = node.outputs[j];
          chunk.values.set(name, y);
          if (!wide.has(name) && !parts.get(name)?.push(y)) parts.set(name, [y]);
        });
    }
  }
  const joined = ([name, chunks]: [string, Tensor[]]): [string, Tensor] => {
    const all = chunks.length > 1 ? cat(chunks.map((each) => each.flatten())) : chunks[0];
    return [name, selection && all.numel() > whole(name).numel() ? selected(all, selection) : all];
  };
  return new Map([...parts].map(joined));
}

/** The nodes that must wait for the results of `region`, unless it needs one of those itself. */
function followersOf(nodes: readonly Node[], region: Region): Set<Node> | undefined {
  const members = new Map(region.members.map((member) => [member.node, member]));
  const followers = new Set<Node>();
  /** For each value that depends on the region, whether a chunk has its own rows of it. */
  const isLocal = new Map<string, boolean>();
  for (const node of nodes) {
    const member = members.get(node);
    if (!member && !node.inputs.some((name) => isLocal.has(name))) continue;
    const waits = (name: string, i: number): boolean =>
      isLocal.has(name) && !(isLocal.get(name) && member?.inputs[i]);
    if (member && inputsOf(member, region).some(waits)) return undefined;
    const local = member !== undefined && member.kind !== "sum" && !lateResidual(member, region);
    for (const { name } of node.outputs) isLocal.set(name, local);
    followers.add(node);
  }
  return followers;
}

function chunked(graph: GraphData, region: Region): GraphData | undefined {
  const followers = followersOf(graph.nodes, region);
  if (!followers) return undefined;
  const values = valuesOf(graph);
  const draft = new Draft(values);
  values.forEach((value, name) => draft.values.set(name, value));
  const recorder = withGradMode(false, () => new Recorder({ draft }));
  recorder.prefix = "logits";

  // Each member gives way to the nodes that put its narrow results under their old names.
  const replacements = new Map<Node, Node[]>();
  const record = (): void => {
    const results = runInChunks(region, (name) => recorder.standIn(name));
    for (const member of region.members) {
      const residual = lateResidual(member, region);
      const deliver = (output: Value): Node[] => {
        const { name, shape } = output;
        const result = results.get(name);
        if (!result) return [];
        const input = recorder.nameOf(result.reshape(shape));
        return residual
          ? [{ name, op: "add", inputs: [input, residual], attrs: {}, outputs: [output] }]
          : [{ name, op: "reshape", inputs: [input], attrs: { shape }, outputs: [output] }];
      };
      replacements.set(member.node, member.node.outputs.flatMap(deliver));
    }
  };
  recorder.during(() => withGradMode(false, record));

  const needed = new Set(draft.nodes.flatMap(({ inputs }) => inputs));
  const isEarly = (node: Node): boolean =>
    !followers.has(node) && node.outputs.some(({ name }) => needed.has(name));
  const end = 1 + graph.nodes.findLastIndex(isEarly);
  const before = graph.nodes.slice(0, end).filter((node) => !followers.has(node));
  const after = graph.nodes.filter((node, i) => i >= end || followers.has(node));
  return {
    ...graph,
    sources: [...graph.sources, ...draft.sources],
    nodes: [...before, ...draft.nodes, ...after.flatMap((node) => replacements.get(node) ?? node)],
  };
}

/** A sum of weights that is fused with the weighted losses would seem to depend on the logits. */
function withLossesUnfused(graph: GraphData, { members, rows }: Region): GraphData {
  const later = new Set(graph.nodes.slice(graph.nodes.indexOf(members[0].node)));
  return rewrite(new Graph(graph), (node, context) =>
    node.op === "fused" &&
    later.has(node) &&
    node.outputs.length > 1 &&
    sizeOf(node.outputs[0].shape) <= rows
      ? replayProgram(node.attrs.program, context.tensors(node.inputs))
      : undefined,
  );
}

function inChunks(graph: GraphData, logits: string): GraphData {
  const [rows = 0, classes = 0] = valuesOf(graph).get(logits)?.shape ?? [];
  const isLarge = classes >= MIN_CLASSES && rows * classes >= MIN_ELEMENTS;
  const region = isLarge ? regionAround(graph, logits) : undefined;
  // Even one chunk saves the copies that a selection takes.
  if (!region || (!region.selection && countChunks(region) === 1)) return graph;
  const direct = chunked(graph, region);
  if (direct) return direct;
  const unfused = withLossesUnfused(graph, region);
  const same = regionAround(unfused, logits);
  return (same && chunked(unfused, same)) ?? graph;
}

/** `graph` with each cross-entropy of many classes in chunks, where nothing else needs its logits. */
export function chunkLogits(graph: GraphData): GraphData {
  const losses = graph.nodes.filter((node) => isOp(node, "crossEntropy", "crossEntropyGrad"));
  return [...new Set(losses.flatMap(({ inputs }) => inputs.slice(-2, -1)))].reduce(inChunks, graph);
}
