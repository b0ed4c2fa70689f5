// A graph over a whole signal as a function of one block, with the state that it carries.

import {
  applyAll,
  axesOf,
  cat,
  full,
  ops,
  withShape,
  zeros,
  type Tensor,
  type WindowAxis,
} from "../../autograd";
import { GraphError } from "../../kernels/base/errors";
import { lookUp, opOf, type GraphData, type Node } from "../graph/ir";
import type { Timing } from "./timing";

/** Something that a stream remembers. It is set to `initial` just before the step `from`. */
export interface State {
  readonly tensor: Tensor;
  readonly initial: Tensor;
  readonly from: number;
}

/** A ring of a whole number of these is read and written a vector at a time. */
const RING_UNIT = 16;

export class Blocks {
  private readonly made = new Map<string, State>();
  private readonly snapshots = new Map<string, Tensor>();
  /** The first pass over the graph is a real one, and makes the states from these. */
  private offline: ReadonlyMap<string, Tensor> | undefined;

  /** `offline` has every value of `graph` for some input. No block is longer than `most`. */
  constructor(
    private readonly owner: string,
    private readonly graph: GraphData,
    private readonly timings: ReadonlyMap<string, Timing>,
    offline: ReadonlyMap<string, Tensor>,
    private readonly most: number,
    firstBlock: Tensor,
  ) {
    this.offline = offline;
    this.run(firstBlock);
    this.offline = undefined;
  }

  get states(): State[] {
    return [...this.made.values()];
  }

  /** A value of the whole graph. Those that do not run along time are copied, as they are now. */
  private whole(name: string): Tensor {
    if (this.timings.has(name)) return lookUp(this.offline ?? this.snapshots, name);
    if (this.offline) this.snapshots.set(name, lookUp(this.offline, name).detach().clone());
    return lookUp(this.snapshots, name);
  }

  private state(key: string, from: number, make: () => Tensor): Tensor {
    if (!this.made.has(key)) {
      const initial = make().detach().clone();
      this.made.set(key, { tensor: initial.clone(), initial, from });
    }
    return lookUp(this.made, key).tensor;
  }

  /** The steps of a value that come before the stream has any. */
  private past(name: string): Tensor {
    const { dim, start, from } = lookUp(this.timings, name);
    const whole = this.whole(name);
    if (from - start <= whole.shape[dim]) return whole.narrow(dim, 0, from - start);
    throw new GraphError(
      `${this.owner} expects a longer example: "${name}" ends before the input starts.`,
    );
  }

  /** `length` steps for each lag, in a new dimension before time. `fill` comes before the first step. */
  private taps(
    key: string,
    name: string,
    x: Tensor,
    lags: number[],
    length: number,
    fill = 0,
  ): Tensor {
    const { dim, from } = lookUp(this.timings, name);
    const ring = this.state(`${key} ring`, from, () => {
      const capacity = Math.ceil((Math.max(...lags) + this.most) / RING_UNIT) * RING_UNIT;
      const filled = full(x.shape.with(dim, capacity), fill, { dtype: x.dtype });
      return cat([filled, this.past(name)], dim).slice(dim, -capacity);
    });
    const position = this.state(`${key} position`, from, () => zeros([1], { dtype: "int32" }));
    const [taps, ...next] = applyAll(ops.delay, [x, ring, position], { dim, lags, length });
    [ring, position].forEach((state, i) => state.copy_(next[i]));
    return taps;
  }

  private delayed(key: string, name: string, x: Tensor, lag: number): Tensor {
    const { dim } = lookUp(this.timings, name);
    return lag > 0 ? this.taps(key, name, x, [lag], x.shape[dim]).reshape(x.shape) : x;
  }

  private slide(node: Node, [x, ...rest]: Tensor[], window: WindowAxis<object>): Tensor[] {
    const timing = lookUp(this.timings, node.name);
    const [dim, lag] = [timing.dim, timing.lags[0]];
    const [op, attrs] = [opOf(node), { ...node.attrs, ...window.unpadded }];
    const [steps, reach] = [x.shape[dim], (window.taps - 1) * window.dilation];
    if (reach + lag === 0) return applyAll(op, [x, ...rest], attrs);
    const taps = (lags: number[], length: number): Tensor =>
      this.taps(node.name, node.inputs[0], x, lags, length, window.fill);
    if (rest.length === 0 || x.ndim > 3)
      return applyAll(op, [taps([reach + lag], reach + steps).squeeze(dim), ...rest], attrs);
    // With its taps as channels, the work of a 1-D convolution does not grow with the dilation.
    const lags = Array.from({ length: window.taps }, (_, i) => reach + lag - i * window.dilation);
    const [weight, ...others] = rest;
    const inputs = [taps(lags, steps).flatten(1, 2), weight.reshape([weight.shape[0], -1, 1])];
    return applyAll(op, [...inputs, ...others], { ...attrs, dilation: [1] });
  }

  private recur(node: Node, [gates, weight, bias, ...given]: Tensor[]): Tensor[] {
    const run = (x: Tensor, state: Tensor[]): Tensor[] => {
      const [y, c] = applyAll(opOf(node), [x, weight, bias, ...state], node.attrs);
      return [y, y.select(0, -1), c];
    };
    const { from } = lookUp(this.timings, node.inputs[0]);
    const state = given.map((initial, i) =>
      this.state(`${node.name} ${i}`, from, () => {
        const past = this.past(node.inputs[0]);
        return past.shape[0] > 0 ? run(past, given)[1 + i] : initial;
      }),
    );
    const [y, ...next] = run(gates, state);
    state.forEach((part, i) => part.copy_(next[i]));
    return [y];
  }

  private step(node: Node, given: Tensor[], steps: number): Tensor[] {
    const { dim, span, lags } = lookUp(this.timings, node.name);
    // A window delays its signal as it gathers the taps.
    const inputs = given.map((x, i) =>
      lags[i] === 0 || (i === 0 && span?.kind === "window")
        ? x
        : this.delayed(`${node.name} ${i}`, node.inputs[i], x, lags[i]),
    );
    if (span?.kind === "window") return this.slide(node, inputs, span);
    if (span?.kind === "causal") return this.recur(node, inputs);
    // A box along time only changes the timing, so what remains is its effect on the other axes.
    if (span && !span.moved) return inputs.filter((_, i) => this.timings.has(node.inputs[i]));
    const [op, shape] = [opOf(node), node.outputs[0].shape.with(dim, steps)];
    const attrs = withShape({ ...node.attrs, ...span?.moved?.(() => 0) }, shape);
    const isCopy =
      span && axesOf(op, inputs, attrs, [{ shape }]).outputs[0].labels.every(Number.isInteger);
    return isCopy ? inputs.slice(-1) : applyAll(op, inputs, attrs);
  }

  /** The output for the next block of the input. It changes the states in place. */
  run(block: Tensor): Tensor {
    const { graph, timings } = this;
    const [[input, { dim }]] = timings;
    const values = new Map([[input, block]]);
    for (const node of graph.nodes.filter(({ name }) => timings.has(name))) {
      const inputs = node.inputs.map((name) => values.get(name) ?? this.whole(name));
      this.step(node, inputs, block.shape[dim]).forEach((y, i) =>
        values.set(node.outputs[i].name, y),
      );
    }
    const { value } = graph.outputs[0];
    return this.delayed("output", value, lookUp(values, value), -lookUp(timings, value).start);
  }
}
