// What each layer type computes. Inside a model, channels come first, as in the rest of `nn`.

import { apply, cat, isRecording, marked, ops, type Tensor } from "../../../../autograd";
import { sizeOf, type Shape } from "../../../../kernels/base/shape";
import type { PoolAttrs } from "../../../../kernels/signatures";
import * as nn from "../../../../layers";
import * as F from "../../../../layers/functional";
import { localResponseNorm } from "../../../../layers/functional/local-response";
import { formatArguments, type FloatDType } from "../../../../layers/utils/settings";
import type { CheckedLayer } from "../checks";
import { axisOf, samePadding, type ConvSettings, type PoolSettings } from "../checks/layer-types";
import type { SettingsOf, TypeName } from "../checks/layer-types";

type Compute = (...inputs: Tensor[]) => Tensor;

/** A module, and how the model calls it. */
export interface Step {
  readonly module: nn.Module;
  readonly run: Compute;
}

interface Context {
  /** Of the first input, as the file has it. */
  readonly shape: Shape;
  readonly channels: number;
  readonly dtype: FloatDType;
  weight(name: string): Tensor;
}

/** A layer without state, which is a module so that its name shows in graphs and errors. */
class NnlLayer extends nn.Module {
  constructor(
    private readonly compute: Compute,
    private readonly description: string,
  ) {
    super();
  }

  forward(...inputs: Tensor[]): Tensor {
    return this.compute(...inputs);
  }

  protected override describeSettings(): string {
    return this.description;
  }
}

export const channelsFirst = (x: Tensor): Tensor => (x.ndim > 2 ? x.movedim(-1, 1) : x);
export const channelsLast = (x: Tensor): Tensor => (x.ndim > 2 ? x.movedim(1, -1) : x);

/** The dimension that holds an axis of the file. */
const dimOf = (shape: Shape, axis: number): number =>
  ((axisOf(shape, axis) + 1) % shape.length) + 1;

function withParameters<
  Made extends nn.Linear | nn.Conv1d | nn.Conv2d | nn.BatchNorm1d | nn.LayerNorm,
>(module: Made, weight: Tensor, bias: Tensor): Made {
  return Object.assign(module, { weight: new nn.Parameter(weight), bias: new nn.Parameter(bias) });
}

const denseActivations = {
  none: (x: Tensor) => x,
  relu: F.relu,
  sigmoid: F.sigmoid,
  softmax: (x: Tensor) => x.softmax(1),
};

function convolution(settings: ConvSettings, { channels, dtype, weight }: Context): Step {
  const { filters, kernel, stride, groups = 1 } = settings;
  const sides = settings.padding === "same" ? samePadding(kernel) : [];
  const [before, after] = [sides.slice(0, kernel.length), sides.slice(kernel.length)];
  const isEven = before.every((side, dim) => side === after[dim]);
  const options = { stride, groups, dtype, padding: isEven && before.length > 0 ? before : 0 };
  const conv = new (kernel.length === 1 ? nn.Conv1d : nn.Conv2d)(
    channels,
    filters,
    kernel,
    options,
  );
  const module = withParameters(conv, weight("weight"), weight("bias"));
  const amounts = before.map((side, dim) => [side, after[dim]]).reverse();
  return { module, run: (x) => module.forward(isEven ? x : F.pad(x, amounts.flat())) };
}

function poolAttrs({ kernel, stride, padding = [0, 0] }: PoolSettings): PoolAttrs {
  return {
    kernelSize: kernel,
    stride: kernel.map(() => stride ?? kernel[0]),
    dilation: kernel.map(() => 1),
    padBefore: padding.slice(0, kernel.length),
    padAfter: padding.slice(kernel.length),
    ceilMode: false,
  };
}

function maxPooling(settings: PoolSettings): Compute {
  const attrs = poolAttrs(settings);
  return (x) => apply(ops.maxPool, [x], attrs);
}

function batchNorm({ epsilon }: SettingsOf<"BatchNorm">, context: Context): Step {
  const { shape, channels, dtype, weight } = context;
  const Norm = shape.length === 3 ? nn.BatchNorm2d : nn.BatchNorm1d;
  const norm = new Norm(channels, { eps: epsilon, dtype });
  const module = withParameters(norm, weight("gamma"), weight("beta"));
  module.runningMean = new nn.Buffer(weight("running_mean"));
  module.runningVar = new nn.Buffer(weight("running_var"));
  if (shape.length <= 3) return { module, run: (x) => module.forward(x) };
  return { module, run: (x) => module.forward(x.flatten(2)).reshape(x.shape) };
}

/** As in PyTorch, the gradient passes unchanged wherever the integer is within its bounds. */
function fakeQuantize(x: Tensor, grid: SettingsOf<"FakeQuant">): Tensor {
  const { scale, zero_point: zero, qmin, qmax } = grid;
  return marked("fakeQuantize", [x], grid, () => {
    const fixed = x.detach();
    const steps = fixed.div(scale).round();
    const bounded = steps.clamp(qmin - zero, qmax - zero);
    const y = bounded.mul(scale);
    return isRecording([x]) ? y.add(x.sub(fixed).where(steps.eq(bounded), 0)) : y;
  });
}

type Builder<Settings> = (settings: Settings, context: Context) => Step | Compute;

const builders: { readonly [Type in TypeName]: Builder<SettingsOf<Type>> } = {
  Input: () => channelsFirst,
  Dense({ units, activation }, { channels, dtype, weight }) {
    const linear = new nn.Linear(channels, units, { dtype });
    const module = withParameters(linear, weight("weight").transpose(0, 1), weight("bias"));
    return { module, run: (x) => denseActivations[activation](module.forward(x)) };
  },
  Conv1D: convolution,
  Conv2D: convolution,
  MaxPool1D: maxPooling,
  MaxPool2D: maxPooling,
  AvgPool2D(settings) {
    const attrs = { ...poolAttrs(settings), countIncludePad: false };
    return (x) => apply(ops.avgPool, [x], attrs);
  },
  GlobalAvgPool2D: () => (x) => x.mean([2, 3]),
  Flatten:
    (_, { shape }) =>
    (x) =>
      channelsLast(x).reshape([x.shape[0], sizeOf(shape)]),
  Upsample:
    ({ scale }, { shape: [height, width] }) =>
    (x) =>
      x
        .reshape([...x.shape.slice(0, 2), height, 1, width, 1])
        .expand([...x.shape.slice(0, 2), height, scale, width, scale])
        .reshape([...x.shape.slice(0, 2), height * scale, width * scale]),
  BatchNorm: batchNorm,
  LayerNorm({ epsilon }, { channels, dtype, weight }) {
    const norm = new nn.LayerNorm(channels, { eps: epsilon, dtype });
    const module = withParameters(norm, weight("scale"), weight("bias"));
    return { module, run: (x) => channelsFirst(module.forward(channelsLast(x))) };
  },
  LRN(settings) {
    // nnc's window reaches `size / 2` channels each way, and its sum is still divided by `size`.
    const size = settings.size | 1;
    const alpha = settings.alpha * (size / settings.size);
    return (x) => localResponseNorm(x, { ...settings, size, alpha });
  },
  FakeQuant: (settings) => (x) => fakeQuantize(x, settings),
  Dropout({ rate }) {
    const module = new nn.Dropout(rate);
    return { module, run: (x) => module.forward(x) };
  },
  Add:
    () =>
    (...inputs) =>
      inputs.reduce((a, b) => a.add(b)),
  Mul:
    () =>
    (...inputs) =>
      inputs.reduce((a, b) => a.mul(b)),
  Concat({ axis }, { shape }) {
    return (...inputs) => cat(inputs, dimOf(shape, axis));
  },
  Softmax({ axis }, { shape }) {
    return (x) => x.softmax(dimOf(shape, axis));
  },
  LeakyReLU({ alpha }) {
    return (x) => F.leakyRelu(x, alpha);
  },
  ReLU: () => F.relu,
  ReLU6: () => F.relu6,
  SiLU: () => F.silu,
  Hardswish: () => F.hardswish,
  Sigmoid: () => F.sigmoid,
};

/** The step for `layer`. `weight` gives one of its tensors by the name that it has in a file. */
export function buildLayer(
  layer: CheckedLayer,
  dtype: FloatDType,
  weight: Context["weight"],
): Step {
  const { shape } = layer.inputs[0] ?? layer;
  const context = { shape, channels: shape[shape.length - 1], dtype, weight };
  const built = (builders[layer.type] as Builder<object>)(layer.settings, context);
  if (typeof built !== "function") return built;
  const module = new NnlLayer(built, formatArguments([layer.type], layer.settings));
  return { module, run: (...inputs) => module.forward(...inputs) };
}
