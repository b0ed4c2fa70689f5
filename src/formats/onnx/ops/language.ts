// The mixing layers of recent language models: experts, linear attention, causal convolution.

import {
  arange,
  badArgument,
  badShape,
  cat,
  checkInteger,
  stack,
  zeros,
  type Tensor,
} from "../../../../autograd";
import * as F from "../../../../layers/functional";
import type { NodeCall, OperatorTable } from "../operator";
import { isKnown } from "../values";
import { unary } from "./elementwise";

function causalConv(node: NodeCall): Tensor[] {
  const [x, weight] = [node.input(0), node.input(1)];
  const dilation = checkInteger("it", "dilation", node.int("dilation", 1), 1);
  const shape = x.shape.with(-1, (weight.size(2) - 1) * dilation);
  const past = node.optional(3)?.reshape(shape) ?? zeros(shape, { dtype: x.dtype });
  const whole = cat([past, x], 2);
  const options = { bias: node.optional(2), dilation, groups: x.shape[1] };
  const y = x.numel() === 0 ? x : F.conv1d(whole, weight, options);
  const isPlain = node.choice("activation", ["none", "silu", "swish"]) === "none";
  return [isPlain ? y : F.silu(y), whole.slice(2, x.shape[2])];
}

/** Each expert multiplies only the tokens that chose it or, in a trace, all of them. */
function groupedMatMul(x: Tensor, node: NodeCall): Tensor {
  const [stored, choices, bias] = [node.input(1), node.input(2), node.optional(3)];
  if (x.ndim !== 2 || stored.ndim !== 3 || choices.ndim !== 2 || choices.size(0) !== x.size(0)) {
    throw badShape(
      "it",
      "tokens [m, k], a stack of weights and choices [m, s]",
      x,
      stored,
      choices,
    );
  }
  const weights = node.flag("transB") ? stored.transpose(1, 2) : stored;
  const experts = choices.flatten();
  const tokens = arange(x.shape[0]).repeatInterleave(choices.shape[1]);
  let y: Tensor;
  if (isKnown(experts) && experts.numel() > 0) {
    const order = experts.argsort();
    const counts = Array.from<number | bigint, number>(experts.bincount().storage.values, Number);
    const groups = x.indexSelect(0, tokens.indexSelect(0, order)).split(counts);
    const products = groups.map((group, expert) => group.matmul(weights.select(0, expert)));
    y = cat(products).indexSelect(0, order.argsort());
  } else {
    y = x.matmul(weights).flatten(0, 1).indexSelect(0, experts.mul(x.shape[0]).add(tokens));
  }
  return (bias ? y.add(bias.indexSelect(0, experts)) : y).unflatten(0, choices.shape);
}

/** Each head keeps a matrix `[keys, values]`, which every token decays, adds to and reads. */
function linearAttention(node: NodeCall): (Tensor | undefined)[] {
  const count = (name: string): number => checkInteger("it", name, node.int(name), 1);
  const [queryHeads, keyHeads] = [count("q_num_heads"), count("kv_num_heads")];
  const heads = node.int("v_num_heads", 0) ? count("v_num_heads") : keyHeads;
  if (queryHeads % keyHeads !== 0 || heads % keyHeads !== 0) {
    throw badArgument("it", `multiples of ${keyHeads} heads`, [queryHeads, heads]);
  }
  const rule = node.choice("update_rule", ["gated_delta", "linear", "gated", "delta"]);
  const split = (index: number, parts: number): Tensor =>
    node.input(index).unflatten(2, [parts, -1]);
  const [query, key] = [queryHeads, keyHeads].map((parts, index) =>
    split(index, parts).repeatInterleave(heads / keyHeads, 2),
  );
  const value = split(2, heads);
  const [[batch, length], keyWidth, valueWidth] = [key.shape, key.size(3), value.size(3)];
  const shape = [batch, heads, keyWidth, valueWidth];
  const decays = rule.startsWith("gated") && split(4, heads).exp().unsqueeze(4).unbind(1);
  const rates = rule.endsWith("delta") && node.input(5).unsqueeze(3).unsqueeze(4).unbind(1);
  const queries = query.unflatten(2, [heads, -1]).unbind(1);
  const [keys, values] = [key, value].map((x) => x.unsqueeze(3).unbind(1));
  let state = node.optional(3)?.reshape(shape) ?? zeros(shape, { dtype: key.dtype });
  const states: Tensor[] = [];
  const reads = queries.map((queriesNow, t) => {
    if (decays) state = state.mul(decays[t]);
    const update = rates ? values[t].sub(keys[t].matmul(state)).mul(rates[t]) : values[t];
    state = state.add(keys[t].transpose(2, 3).mul(update));
    if (node.wants(2)) states.push(state);
    return queriesNow.matmul(state).flatten(1);
  });
  const joined = (steps: Tensor[], each: number[]): Tensor =>
    length > 0 ? stack(steps, 1) : zeros([batch, 0, ...each], { dtype: key.dtype });
  const y = joined(reads, [query.shape[2] * valueWidth]);
  const scale = node.float("scale", 0) || 1 / Math.sqrt(keyWidth);
  return [y.mul(scale), state, node.wants(2) ? joined(states, shape.slice(1)) : undefined];
}

export const languageOperators: OperatorTable = {
  CausalConvWithState: { since: 27, run: causalConv },
  GroupedMatMul: unary(29, groupedMatMul),
  LinearAttention: { since: 27, run: linearAttention },
};
