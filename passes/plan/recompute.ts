// Trading time for memory: activations are dropped, and computed again where they are next read.
//
// It follows a run in order. Whenever the live values pass a budget, it drops those that free the most
// memory for the longest, for the least work.

import { byteSizeOf } from "../../kernels/base/shape";
import { Draft } from "../graph/draft";
import { lookUp, opOf, sinksOf, valuesOf, type GraphData, type Node } from "../graph/ir";
import { workOf } from "./work";

/** The share of the peak to try first. It grows by `RELAXATION` until the extra work is no larger a share. */
const LEAST_SHARE = 0.25;
const RELAXATION = 1.1;
const MAX_EXTRA_WORK = 1 / 3;
/** Weighing all live values is slow, so each time frees at least this share of the budget. */
const MIN_FREED = 0.02;
/** Nothing is dropped that takes more nodes than this to get back. */
const MAX_CHAIN = 256;
/** A node that runs again anyway counts this much, since long chains must all be live at once. */
const SHARED_WORK = 0.3;

/** A node that is not a view, during one simulated run. */
interface Task {
  readonly node: Node;
  readonly work: number;
  readonly inputs: readonly Slot[];
  readonly outputs: Slot[];
  /** The step at which it must run next, or infinity. */
  due: number;
}

/** A value in the arena. */
interface Slot {
  readonly producer: Task;
  readonly bytes: number;
  /** The tasks that are still to read it. */
  readonly readers: Set<Task>;
}

function tasksOf(graph: GraphData): Task[] {
  const values = valuesOf(graph);
  // What leaves the graph has memory of its own, for the whole run.
  const leaving = new Set(sinksOf(graph));
  for (const node of graph.nodes.toReversed()) {
    if (opOf(node).view && leaving.has(node.name)) leaving.add(node.inputs[0]);
  }
  const slots = new Map<string, Slot | undefined>();
  const tasks: Task[] = [];
  for (const node of graph.nodes) {
    if (opOf(node).view) {
      slots.set(node.name, slots.get(node.inputs[0]));
      continue;
    }
    const inputs = [...new Set(node.inputs.flatMap((name) => slots.get(name) ?? []))];
    const work = workOf(
      node,
      node.inputs.map((name) => lookUp(values, name)),
    );
    const task: Task = { node, work, inputs, outputs: [], due: tasks.length };
    for (const input of inputs) input.readers.add(task);
    for (const output of node.outputs.filter(({ name }) => !leaving.has(name))) {
      const slot = { producer: task, bytes: byteSizeOf(output), readers: new Set<Task>() };
      task.outputs.push(slot);
      slots.set(output.name, slot);
    }
    tasks.push(task);
  }
  return tasks;
}

function dueOf({ readers }: Slot, pick: (a: number, b: number) => number): number {
  let due: number | undefined;
  for (const reader of readers) due = pick(due ?? reader.due, reader.due);
  return due ?? 0;
}

class Simulation {
  /** The nodes in the order that they run, some more than once. */
  readonly order: Node[] = [];
  peakBytes = 0;
  work = 0;
  private readonly live = new Set<Slot>();
  private liveBytes = 0;
  private step = 0;

  constructor(
    graph: GraphData,
    private readonly budget: number,
    private readonly maxWork: number,
  ) {
    for (const task of tasksOf(graph)) {
      for (const waiting = [task]; waiting.length > 0 && this.fits;) {
        const missing = waiting[waiting.length - 1].inputs.find((input) => !this.live.has(input));
        if (missing) waiting.push(missing.producer);
        else this.run(waiting.pop() as Task);
      }
      this.step++;
    }
  }

  /** Whether it has kept within both limits. It gives up as soon as it has not. */
  get fits(): boolean {
    return this.peakBytes <= this.budget && this.work <= this.maxWork;
  }

  private free(slot: Slot): void {
    if (this.live.delete(slot)) this.liveBytes -= slot.bytes;
  }

  private run(task: Task): void {
    const { node, inputs, outputs } = task;
    const fresh = outputs.filter((output) => !this.live.has(output));
    const dying = inputs.filter(({ readers }) => readers.size === 1);
    const bytesOf = (slots: Slot[]): number => slots.reduce((sum, { bytes }) => sum + bytes, 0);
    const reused = opOf(node).aliasing === "none" ? 0 : bytesOf(dying);
    const growth = Math.max(0, bytesOf(fresh) - reused);
    if (this.liveBytes + growth > this.budget) this.dropTo((1 - MIN_FREED) * this.budget - growth);
    this.peakBytes = Math.max(this.peakBytes, this.liveBytes + growth);
    this.order.push(node);
    this.work += task.work;
    task.due = Infinity;
    for (const input of inputs) {
      input.readers.delete(task);
      if (input.readers.size === 0) this.free(input);
    }
    for (const output of outputs.filter((each) => each.readers.size > 0 && !this.live.has(each))) {
      this.live.add(output);
      this.liveBytes += output.bytes;
    }
  }

  /** The memory that dropping `slot` frees, times for how many steps, over the work to get it back. */
  private meritOf(slot: Slot): number {
    const due = dueOf(slot, Math.min);
    if (due <= this.step) return 0;
    let [saving, work] = [slot.bytes * (due - this.step), 0];
    const chain = new Set([slot.producer]);
    const held = new Set<Slot>();
    for (const task of chain) {
      // The other ranks would not join a second call.
      if (chain.size > MAX_CHAIN || task.node.op === "collective") return 0;
      work += task.due === Infinity ? task.work : SHARED_WORK * task.work;
      for (const input of task.inputs) {
        if (this.live.has(input)) held.add(input);
        else chain.add(input.producer);
      }
    }
    for (const input of held) saving -= input.bytes * Math.max(0, due - dueOf(input, Math.max));
    return saving / work;
  }

  private dropTo(bytes: number): void {
    // Those far below the average are many, and would free little.
    const small = this.liveBytes / this.live.size / 4;
    const ranked = [...this.live]
      .filter((slot) => slot.bytes >= small)
      .map((slot) => ({ slot, merit: this.meritOf(slot) }));
    for (const { slot, merit } of ranked.sort((a, b) => b.merit - a.merit)) {
      if (this.liveBytes <= bytes || !(merit > 0)) return;
      // Dropping the others may have lengthened its chain.
      if (this.meritOf(slot) < merit / 2) continue;
      this.free(slot);
      const due = dueOf(slot, Math.min);
      for (const pending = [slot.producer]; pending.length > 0;) {
        const task = pending.pop() as Task;
        if (task.due <= due) continue;
        task.due = due;
        for (const input of task.inputs) {
          input.readers.add(task);
          if (!this.live.has(input)) pending.push(input.producer);
        }
      }
    }
  }
}

/** The nodes of `order` with new names for each repeat, and with the views that they read. */
function named(graph: GraphData, order: readonly Node[]): Node[] {
  const draft = new Draft(valuesOf(graph));
  const views = new Map(
    graph.nodes.filter((node) => opOf(node).view).map((node) => [node.name, node]),
  );
  /** The latest name of each value. */
  const latest = new Map<string, string>();
  const add = (node: Node, inputs: readonly string[]): void => {
    const outputs = node.outputs.map((output) => {
      const name = latest.has(output.name) ? draft.takeName(`${output.name}.again`) : output.name;
      latest.set(output.name, name);
      return { ...output, name };
    });
    draft.addNode({ ...node, name: outputs[0].name, inputs, outputs });
  };
  const current = (name: string): string => {
    const view = views.get(name);
    const input = view && current(view.inputs[0]);
    if (view && input && draft.producers.get(latest.get(name) ?? "")?.inputs[0] !== input)
      add(view, [input]);
    return latest.get(name) ?? name;
  };
  for (const node of order) add(node, node.inputs.map(current));
  sinksOf(graph).forEach(current);
  return draft.nodes;
}

/** The same results, bit for bit, from a quarter of the arena, or as little as the work allows. */
export function recomputeActivations(graph: GraphData): GraphData {
  const plain = new Simulation(graph, Infinity, Infinity);
  for (let share = LEAST_SHARE; share < 1; share *= RELAXATION) {
    const maxWork = (1 + Math.min(share, MAX_EXTRA_WORK)) * plain.work;
    const { order, fits } = new Simulation(graph, share * plain.peakBytes, maxWork);
    if (fits) return { ...graph, nodes: named(graph, order) };
  }
  return graph;
}
