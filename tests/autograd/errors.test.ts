// Bad input gets an error that names the operator, what it expected and what it found.

import * as gradsmith from "gradsmith";
import { cat, F, manualSeed, nn, ones, randint, stack, Tensor, where, zeros } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import * as engine from "../../autograd";
import { GradsmithError } from "../../kernels/base/errors";
import { fails, labels, leaf, wrong } from "./support";

const test = suite("errors");

const x = ones([2, 3]);

test("dims are one array, and never silently the first of several arguments", () => {
  fails(() => x.flip(0, wrong(1)), /flip expects its dims as one array, \[0, 1\]/);
  fails(() => x.squeeze(0, wrong(1)), /squeeze expects its dims as one array/);
  assert.equal(ones([1, 2, 1, 1]).squeeze([0, 1, -1]).shape, [2, 1]);
});

test("a layer's flags are booleans, and its weights tensors", () => {
  const [bias, no] = [{ bias: wrong("false") }, wrong("no")];
  for (const Layer of [nn.Conv2d, nn.ConvTranspose2d, nn.Bilinear]) {
    fails(() => new Layer(1, 1, 1, bias), new RegExp(`${Layer.name} expects bias to be true or`));
  }
  fails(() => new nn.Linear(1, 1, bias), /Linear expects bias to be true or false, got "false"/);
  fails(() => new nn.LayerNorm(1, bias), /LayerNorm expects bias/);
  fails(() => new nn.RMSNorm(1, { elementwiseAffine: no }), /RMSNorm expects elementwiseAffine/);
  fails(() => new nn.GroupNorm(1, 1, { affine: no }), /GroupNorm expects affine/);
  fails(() => new nn.BatchNorm2d(1, { affine: no }), /BatchNorm2d expects affine/);
  fails(() => new nn.MaxPool2d(1, { ceilMode: no }), /MaxPool2d expects ceilMode/);
  fails(() => new nn.NLLLoss({ weight: wrong([1]) }), /NLLLoss expects weight to be a tensor/);
});

test("wrong shapes", () => {
  fails(() => x.add(ones([4])), /ShapeError: add cannot broadcast shapes \[2, 3\] and \[4\]/);
  fails(() => x.matmul(x), /ShapeError: matmul .* \[2, 3\] and \[2, 3\]/);
  fails(() => x.reshape([4, -1]), /ShapeError: reshape .* \[2, 3\] to \[4, -1\]/);
  fails(() => x.sum(2), /ShapeError: sum expects a dim from -2 to 1, got 2/);
  fails(() => x.permute([0, 0]), /ShapeError: permute/);
  fails(() => ones([3]).add_(x), /ShapeError: add_ .* \[3\], got .* \[2, 3\]/);
  fails(() => cat([x, ones([2, 2])]), /ShapeError: cat .* \[2, 3\] and \[2, 2\]/);
  fails(() => F.mseLoss(ones([2, 1]), ones([2])), /ShapeError: mseLoss .* \[2, 1\] and \[2\]/);
  fails(() => F.crossEntropy(x, labels([0])), /ShapeError: crossEntropy .* \[2, 3\] and \[1\]/);
  fails(() => (leaf([1]).grad = zeros([2], { dtype: "float64" })), /grad expects the shape \[1\]/);
  for (const shape of [3, [-1], [1.5], new Array(2), undefined]) {
    fails(() => zeros(wrong(shape)), /ShapeError: zeros expects a shape/);
  }
  fails(() => zeros([1e6, 1e6]), /ShapeError: cannot allocate .* GiB/);
});

test("wrong dtypes", () => {
  fails(() => x.matmul(x.t().to("float64")), /DTypeError: matmul .* float32 and float64/);
  fails(() => labels([1]).mean(), /DTypeError: mean .* got int64/);
  fails(() => labels([1]).div_(2), /DTypeError: div_ cannot store its float32 result in int64/);
  fails(() => labels([1]).normal_(), /DTypeError: normal_ .* got int64/);
  fails(() => labels([1]).requiresGrad_(), /DTypeError: requiresGrad_ .* got int64/);
  fails(() => where(x, 1, 0), /DTypeError: where expects a bool condition/);
  fails(() => x.to(wrong("float16")), /DTypeError: to expects a dtype .* "float16"/);
  fails(() => F.crossEntropy(x, ones([2])), /DTypeError: crossEntropy expects labels of an int/);
});

test("labels and indices out of range", () => {
  for (const index of [3, -1, 2 ** 32]) {
    const named = (owner: string) => new RegExp(`IndexError: ${owner}.* ${index} `);
    fails(() => F.crossEntropy(x, labels([0, index])), named("crossEntropy"));
    fails(() => x.gather(1, labels([[index]])), named("gather"));
    fails(() => x.scatter(1, labels([[index]]), 0), named("scatter"));
    fails(() => x.indexSelect(1, labels([index])), named("indexSelect"));
  }
  fails(() => x.select(0, 2), /IndexError: select: index 2/);
});

test("unknown options", () => {
  fails(() => x.sum(0, wrong({ keepdim: true })), /sum has no option "keepdim".*keepDim/);
  fails(() => zeros([1], wrong({ requires_grad: true })), /zeros has no option "requires_grad"/);
  fails(() => leaf(1).backward(wrong({ retain_graph: true })), /backward has no option/);
  fails(() => x.clamp_(wrong({ low: 0 })), /clamp_ has no option "low"/);
  fails(() => new nn.Conv2d(1, 1, 3, wrong({ pad: 1 })), /Conv2d has no option "pad"/);
});

test("wrong types of argument", () => {
  fails(() => x.add(wrong(undefined)), /add expects a tensor or a number, got undefined/);
  fails(() => x.mul(wrong([1, 2, 3])), /mul expects a tensor or a number, got \[1, 2, 3\]/);
  fails(() => x.matmul(wrong(Promise.resolve(x))), /matmul .*is an `await` missing/);
  fails(() => stack([x, wrong(null)]), /stack expects entry 1 .* got null/);
  fails(() => leaf(1).backward(ones([]), wrong(true)), /backward expects an options object/);
  fails(() => leaf(1).backward({ retainGraph: wrong("no") }), /retainGraph to be true or false/);
  fails(() => randint(wrong(5n), [2]), /randint expects high .* got 5n/);
  fails(() => manualSeed(NaN), /manualSeed expects/);
  fails(() => new Tensor(wrong([1]), x), /Call tensor\(values\) instead/);
});

test("junk in any position is taken, or refused by an error of ours", () => {
  const junk = [undefined, null, "text", [1, 2], {}, Promise.resolve(), () => 1, NaN];
  const functionsOf = (owner: object, call: (fn: () => unknown, args: unknown[]) => unknown) =>
    Object.entries(Object.getOwnPropertyDescriptors(owner)).flatMap(([name, { value, get }]) => {
      const fn = value ?? (owner === Tensor.prototype ? undefined : get?.());
      const isCallable = typeof fn === "function" && /^(?!constructor)[a-z]/.test(name);
      if (!isCallable) return [];
      return { name, call: (args: unknown[]) => call(fn, args) };
    });
  const classes = Object.entries(nn).filter(([, member]) => typeof member === "function");
  const layers = classes.map(([name, Class]) => ({
    name,
    call: (args: unknown[]) => Reflect.construct(Class, args),
  }));
  const faults = new Set<string>();
  for (const { name, call } of [
    ...functionsOf(gradsmith, (fn, args) => Reflect.apply(fn, undefined, args)).filter(
      ({ name }) => name in engine,
    ),
    ...functionsOf(F, (fn, args) => Reflect.apply(fn, undefined, args)),
    ...functionsOf(nn.init, (fn, args) => Reflect.apply(fn, undefined, args)),
    ...functionsOf(Tensor.prototype, (fn, args) => Reflect.apply(fn, ones([2, 2]), args)),
    ...layers,
  ]) {
    for (const before of [[], [1], [x], [x, x], [1, 1]]) {
      for (const value of junk) {
        try {
          call([...before, value]);
        } catch (error) {
          if (!(error instanceof GradsmithError)) faults.add(`${name}: ${error}`);
        }
      }
    }
  }
  assert.equal([...faults], []);
});

test.run();
