// What operators do where PyTorch has no answer to compare with, and how they word their errors.

import { compile, einsum, F, full, meshgrid, ones, tensor, type Tensor } from "gradsmith";
import { suite } from "uvu";
import { pointwise } from "../../autograd";
import { fails, holds, labels, wrong } from "./support";

const test = suite("operators");

const x = ones([2, 3]);

test("a shape that depends on values cannot be compiled, and the error says why", () => {
  const calls: Record<string, (t: Tensor) => Tensor> = {
    nonzero: (t) => t.nonzero(),
    unique: (t) => t.unique(),
    bincount: (t) => t.bincount(),
    maskedSelect: (t) => t.maskedSelect(t.gt(1)),
    repeatInterleave: (t) => t.repeatInterleave(t),
  };
  for (const [name, call] of Object.entries(calls)) {
    const message = new RegExp(`${name} gives a shape that depends on values.*where\\(\\)`);
    fails(() => compile(call)(labels([1, 2])), message);
  }
});

test("a mask that is a constant can be compiled", () => {
  const ends = compile((t: Tensor) => t.maskedSelect(tensor([true, false, true])));
  holds(ends(tensor([1, 2, 3])), [1, 3]);
  holds(ends(tensor([4, 5, 6])), [4, 6]);
});

test("what PyTorch makes a view refuses writes, and what it copies is the caller's own", () => {
  const views = [x.split(1)[0], x.unbind()[0], x.diagonal(), x.movedim(0, 1), x.unfold(1, 2, 1)];
  for (const view of views) fails(() => view.zero_(), /would change only a copy/);
  const copies = [x.flip([]), x.roll(0), x.repeat([1, 1]), x.repeatInterleave(1), x.diag()];
  for (const copy of [...copies, x.tril(5), x.nanToNum(), ...x.sort(), ...x.median(1)])
    copy.zero_();
  holds(x.sum(), 6);
});

test("a constant feature scales to zero, whatever its mean rounds to", () => {
  const table = full([7, 2], 0.1, { requiresGrad: true });
  for (const scale of [F.zScore, F.minMaxScale]) {
    const scaled = scale(table, { dim: 0 });
    scaled.sum().backward();
    holds(scaled.abs().max(), 0);
    holds(table.grad.isfinite().all(), 1);
  }
});

test("equalWidthBins takes a count and a range for each feature", () => {
  const table = tensor([
    [0, 10, 4],
    [1, 25, 4],
    [3, 50, 4],
  ]);
  const bins = F.equalWidthBins(table, labels([3, 8, 2]), { dim: 0 });
  holds(bins.flatten(), [0, 0, 0, 1, 3, 0, 2, 7, 0]);
  fails(() => F.equalWidthBins(tensor([1, NaN]), 2), /ArgumentError: equalWidthBins .* no NaN/);
  fails(() => F.equalWidthBins(x, 2, { min: 1, max: 0 }), /min <= max/);
  fails(() => F.equalWidthBins(x, 2, { min: 0, max: Infinity }), /a finite range/);
  fails(() => F.equalWidthBins(x, 0), /ArgumentError: equalWidthBins .* at least 1, got 0/);
});

test("einsum says what is wrong with an equation", () => {
  fails(() => einsum("ij,jk", x, x), /ShapeError: einsum "ij,jk" .* "j", got 3 and 2 .* \[2, 3\]/);
  fails(() => einsum("ijk", x), /ShapeError: .* tensor 0 .* "ijk", got the shape \[2, 3\]/);
  fails(() => einsum("ij,jk", x), /ArgumentError: .* expects 2 tensors, got 1/);
  fails(() => einsum("ij->k", x), /ArgumentError: .* "k" in its output, but in no input/);
  fails(() => einsum("ij->ii", x), /ArgumentError: .* "i" twice/);
  for (const equation of ["i_", "ij->i->", "..ij", 3, undefined]) {
    fails(() => einsum(wrong(equation), x), /ArgumentError: einsum expects an equation/);
  }
});

test("errors name the method that was called", () => {
  fails(() => x.topk(4), /ShapeError: topk expects 4 or more .* dimension 1, got .* \[2, 3\]/);
  fails(() => x.sort(wrong({ reverse: true })), /sort has no option "reverse"/);
  fails(() => x.sort(0, wrong(true)), /ArgumentError: sort expects an options object/);
  fails(() => x.var(wrong({ unbiased: false })), /var has no option "unbiased".*correction/);
  fails(() => x.norm(2, wrong(1)), /ArgumentError: norm expects an options object/);
  fails(() => x.norm(wrong({ p: "fro" })), /ArgumentError: norm expects p to be a number/);
  fails(() => x.cumsum(wrong(undefined)), /ArgumentError: cumsum expects dim/);
  fails(() => x.flip(wrong(undefined)), /ArgumentError: flip expects dim/);
  fails(() => x.split([1, 2]), /ShapeError: split .* the sum of \[1, 2\]/);
  fails(() => x.repeat(wrong(2)), /ShapeError: repeat expects a shape/);
  fails(() => x.unflatten(1, [2, -1]), /ShapeError: unflatten/);
  fails(() => x.tril(0.5), /ArgumentError: tril expects diagonal to be an integer/);
  fails(() => meshgrid(wrong(x)), /ArgumentError: meshgrid expects an array/);
});

test("a pointwise formula refuses detach, which its gradient could not honour", () => {
  fails(() => pointwise((t) => t.mul(t.detach()))(x), /cannot detach/);
});

test.run();
