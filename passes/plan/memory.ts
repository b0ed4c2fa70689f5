// Memory planning: where each value of a graph lives during a run.

import { CACHE_LINE } from "../../kernels/base/memory";
import { byteSizeOf, sizeOf } from "../../kernels/base/shape";
import { Draft } from "../graph/draft";
import { checkGraph, type Graph } from "../graph/graph";
import { lookUp, opOf, valuesOf, type GraphData, type Node, type Value } from "../graph/ir";
import { pack, type Block } from "./arena";

export const ALIGNMENT = CACHE_LINE;

/** A value is in the arena, in a tensor that exists before the run, or in one that the run hands out. */
export type Home =
  { readonly offset: number } | { readonly existing: string } | { readonly result: number };

export interface Layout {
  /** The kernels to run: the graph's nodes without its views, and with any copies that it needs. */
  readonly nodes: readonly Node[];
  readonly values: ReadonlyMap<string, Value>;
  readonly homes: ReadonlyMap<string, Home>;
  /** The block of each value that is in the arena, views aside. */
  readonly blocks: ReadonlyMap<string, Block>;
  /** The results: one for each output, and then one for each gradient that is not `null`. */
  readonly results: readonly Value[];
  readonly arenaBytes: number;
  readonly peakBytes: number;
}

/** The inputs that output `index` of a node may be written over. */
function overwritable(
  node: Node,
  index: number,
  values: ReadonlyMap<string, Value>,
): readonly string[] {
  const { aliasing } = opOf(node);
  if (typeof aliasing !== "string") return node.inputs.filter((_, i) => i === aliasing[index]);
  const { shape, dtype } = node.outputs[index];
  const fits = (input: Value): boolean =>
    input.dtype === dtype && sizeOf(input.shape) === sizeOf(shape);
  return aliasing === "elementwise" ? node.inputs.filter((name) => fits(lookUp(values, name))) : [];
}

class Planner {
  private readonly values: Map<string, Value>;
  private readonly names: Draft;
  private readonly nodes: Node[] = [];
  private readonly homes = new Map<string, Home>();
  /** The value whose memory each view shares. */
  private readonly roots = new Map<string, string>();
  private readonly madeAt = new Map<string, number>();
  private readonly lastRead = new Map<string, number>();

  constructor(private readonly graph: GraphData) {
    this.values = valuesOf(graph);
    this.names = new Draft(this.values);
    const existing = [...graph.sources, ...graph.prelude.flatMap(({ outputs }) => outputs)];
    for (const { name } of existing) this.homes.set(name, { existing: name });
    // A view in the prelude shares memory with a weight, which no run overwrites, so it needs no root.
    for (const node of graph.nodes) {
      if (opOf(node).view) this.roots.set(node.name, this.rootOf(node.inputs[0]));
      else this.append(node);
    }
  }

  private rootOf(name: string): string {
    return this.roots.get(name) ?? name;
  }

  private append(node: Node): void {
    const step = this.nodes.push(node) - 1;
    for (const input of node.inputs) this.lastRead.set(this.rootOf(input), step);
    for (const { name } of node.outputs) this.madeAt.set(name, step);
  }

  private copyOf(value: string): string {
    const { shape, dtype } = lookUp(this.values, value);
    const name = this.names.takeName(`${value}.copy`);
    this.values.set(name, { name, shape, dtype });
    this.append({
      name,
      op: "clone",
      inputs: [value],
      attrs: {},
      outputs: [{ name, shape, dtype }],
    });
    return name;
  }

  /** Has `value` computed straight into `home` if it has none yet, and otherwise copied there. */
  private settle(value: string, home: Home): void {
    const root = this.rootOf(value);
    this.homes.set(this.homes.has(root) ? this.copyOf(value) : root, home);
  }

  /** Whether the node that makes `value` can write it over `old`, which nothing needs afterwards. */
  private canReplace(old: string, value: string): boolean {
    const step = lookUp(this.madeAt, value);
    const last = this.lastRead.get(old) ?? -1;
    if (last !== step) return last < step;
    const node = this.nodes[step];
    const allowed = overwritable(
      node,
      node.outputs.findIndex(({ name }) => name === value),
      this.values,
    );
    const reads = node.inputs.filter((input) => this.rootOf(input) === old);
    return opOf(node).aliasing === "elementwise"
      ? reads.every((input) => allowed.includes(input))
      : reads.length === 1 && allowed.includes(reads[0]);
  }

  private placeUpdates(): void {
    const targets = new Set(this.graph.updates.map(({ target }) => target));
    // An old value that goes to another tensor is set aside first, as in a swap.
    const updates = this.graph.updates
      .filter(({ target, value }) => this.rootOf(value) !== target)
      .map(({ target, value }) => ({
        target,
        value: targets.has(this.rootOf(value)) ? this.copyOf(value) : value,
      }));
    for (const { target, value } of updates) {
      const root = this.rootOf(value);
      const direct = !this.homes.has(root) && this.canReplace(target, root);
      this.homes.set(direct ? root : this.copyOf(value), { existing: target });
    }
  }

  /** Gives the remaining values blocks. One that dies as it is read passes its block to the result. */
  private assignBlocks(): Map<string, Block> {
    const blocks = new Map<string, { -readonly [Key in keyof Block]: Block[Key] }>();
    this.nodes.forEach((node, step) => {
      const taken = new Set<string>();
      node.outputs.forEach((output, index) => {
        if (this.homes.has(output.name)) return;
        const dying = overwritable(node, index, this.values)
          .map((input) => this.rootOf(input))
          .find((old) => blocks.has(old) && !taken.has(old) && this.canReplace(old, output.name));
        const bytes = Math.ceil(byteSizeOf(output) / ALIGNMENT) * ALIGNMENT;
        const block =
          dying === undefined ? { bytes, first: step, last: step } : lookUp(blocks, dying);
        if (dying !== undefined) taken.add(dying);
        block.last = this.lastRead.get(output.name) ?? step;
        blocks.set(output.name, block);
      });
    });
    return blocks;
  }

  plan(): Layout {
    const handedOut = [...this.graph.outputs, ...this.graph.gradients].flatMap(
      ({ value }) => value ?? [],
    );
    handedOut.forEach((value, result) => this.settle(value, { result }));
    this.placeUpdates();
    const blocks = this.assignBlocks();
    const { offsets, arenaBytes, peakBytes } = pack(
      [...new Set(blocks.values())],
      this.nodes.length,
    );
    for (const [name, block] of blocks) this.homes.set(name, { offset: offsets.get(block) ?? 0 });
    for (const [view, root] of this.roots) this.homes.set(view, lookUp(this.homes, root));
    const { nodes, values, homes } = this;
    return {
      nodes,
      values,
      homes,
      blocks,
      results: handedOut.map((name) => lookUp(values, name)),
      arenaBytes,
      peakBytes,
    };
  }
}

export function layOut(graph: GraphData): Layout {
  return new Planner(graph).plan();
}

export interface MemoryPlan {
  /** The size of the one buffer that holds every intermediate value. */
  readonly arenaBytes: number;
  /** The most bytes of them that are alive at once, which no arena could go below. */
  readonly peakBytes: number;
  /** Where each intermediate value starts in the arena. */
  readonly offsets: ReadonlyMap<string, number>;
}

/** Plans memory by liveness. An elementwise node writes over an input that nothing needs after it. */
export function planMemory(graph: Graph): MemoryPlan {
  checkGraph("planMemory", graph);
  const { homes, arenaBytes, peakBytes } = layOut(graph);
  const offsets = new Map(
    [...homes].flatMap(([name, home]) => ("offset" in home ? [[name, home.offset] as const] : [])),
  );
  return { arenaBytes, peakBytes, offsets };
}
