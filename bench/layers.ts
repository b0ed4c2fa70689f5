// Forward and backward passes through stacks of layers: a sweep of odd shapes, which shows whether
// speed holds away from the headline models, and how time and memory grow with the work.

import { join } from "node:path";
import { manualSeed, nn, randn, saveTensors, type Shape, type Tensor } from "gradsmith";
import type { Settings, Workload } from "./harness/benchmark";
import { compare, measure } from "./harness/compare";
import type { Contender } from "./harness/contender";

/** A class of `nn`, which PyTorch has too, its required arguments and its options. */
type LayerSpec = readonly [type: string, args: readonly unknown[], options?: object];

export interface LayersJob {
  readonly layers: readonly LayerSpec[];
  /** A safetensors file of the input `x`, and of the state dict of a `Sequential` of the layers. */
  readonly tensors: string;
}

export function buildLayers(layers: readonly LayerSpec[]): nn.Sequential {
  const classes = nn as unknown as Record<string, new (...args: unknown[]) => nn.Layer>;
  return new nn.Sequential(
    ...layers.map(
      ([type, args, options]) => new classes[type](...args, ...(options ? [options] : [])),
    ),
  );
}

/** Runs the layers in turn. Of a recurrent layer's results, only the first goes on. */
export function forwardLayers(layers: nn.Sequential, x: Tensor): Tensor {
  return layers.children().reduce((y, layer) => [layer.forward(y)].flat()[0] as Tensor, x);
}

const OURS: Contender = { worker: "layers.ts" };
const TORCH: Contender = { worker: "torch_layers.py" };

async function jobFor(
  shape: Shape,
  layers: LayerSpec[],
  { scratch }: Settings,
): Promise<LayersJob> {
  const tensors = join(scratch, "layers.safetensors");
  manualSeed(0);
  await saveTensors(tensors, { ...buildLayers(layers).stateDict(), x: randn(shape) });
  return { layers, tensors };
}

function sweep(shape: Shape, ...layers: LayerSpec[]): Workload {
  const names = layers.map(([type, args, options = {}]) => {
    const settings = Object.entries(options).map((entry) => entry.join("="));
    return `${type}(${[...args, ...settings]})`;
  });
  return {
    name: `sweep/${shape.join("x")}:${names.join("+")}`,
    run: async (settings) =>
      compare({ ours: OURS, peers: [TORCH], job: await jobFor(shape, layers, settings) }, settings),
  };
}

const conv = (shape: Shape, out: number, size: number, options = {}): Workload =>
  sweep(shape, [`Conv${shape.length - 2}d`, [shape[1], out, size], options]);
const linear = (shape: Shape, out: number): Workload =>
  sweep(shape, ["Linear", [shape.at(-1), out]]);
const encoder = (width: number, heads: number): LayerSpec => [
  "TransformerEncoderLayer",
  [width, heads],
  { dimFeedforward: 2 * width, batchFirst: true, dropout: 0 },
];

export const SWEEP: readonly Workload[] = [
  conv([8, 3, 97, 97], 24, 7, { stride: 2, padding: 3 }),
  conv([33, 3, 32, 32], 17, 3, { padding: 1 }),
  conv([32, 16, 32, 32], 16, 3, { padding: 1 }),
  conv([7, 37, 29, 23], 53, 3, { padding: 1 }),
  conv([64, 32, 26, 26], 64, 3),
  conv([16, 48, 31, 31], 96, 3, { stride: 2, padding: 1 }),
  conv([32, 256, 4, 4], 256, 3, { padding: 1 }),
  conv([32, 256, 4, 4], 512, 3, { stride: 2, padding: 1 }),
  conv([1, 200, 9, 9], 300, 3, { padding: 1 }),
  conv([50, 6, 14, 14], 16, 5),
  conv([8, 40, 20, 20], 40, 3, { padding: 2, dilation: 2 }),
  conv([16, 24, 28, 28], 144, 1),
  conv([16, 600, 5, 5], 100, 1),
  conv([16, 64, 16, 16], 128, 1, { stride: 2 }),
  conv([8, 128, 14, 14], 128, 3, { padding: 1, groups: 32 }),
  conv([8, 96, 57, 57], 96, 3, { stride: 2, padding: 1, groups: 96 }),
  conv([16, 480, 7, 7], 480, 5, { padding: 2, groups: 480 }),
  conv([8, 3, 64, 64], 192, 8, { stride: 8 }),
  conv([4, 16, 4001], 32, 3, { dilation: 64 }),
  conv([64, 100, 13], 100, 5, { padding: 2 }),
  sweep([4, 64, 512, 1], ["Conv2d", [64, 96, [5, 1]]]),
  sweep([8, 32, 50, 50], ["ReflectionPad2d", [2]]),
  sweep([8, 32, 25, 25], ["Upsample", [], { scaleFactor: 2 }]),
  sweep([8, 64, 15, 15], ["ConvTranspose2d", [64, 32, 4], { stride: 2, padding: 1 }]),
  linear([1, 1000], 1001),
  linear([7, 2049], 1023),
  linear([5000, 13], 7),
  linear([333, 301], 1),
  linear([9, 111, 300], 777),
  sweep([16, 35, 29, 29], ["MaxPool2d", [3], { stride: 2, padding: 1 }]),
  sweep([32, 128, 8, 8], ["MaxPool2d", [2]]),
  sweep([16, 35, 28, 28], ["AvgPool2d", [2]]),
  sweep([32, 500, 7, 7], ["AdaptiveAvgPool2d", [1]]),
  sweep([64, 300, 3, 3], ["BatchNorm2d", [300]], ["ReLU", []]),
  sweep([8, 3, 100, 100], ["BatchNorm2d", [3]]),
  sweep([1000, 250], ["BatchNorm1d", [250]], ["SiLU", []]),
  sweep([8, 48, 23, 23], ["GroupNorm", [8, 48]]),
  sweep([16, 64, 32, 32], ["GroupNorm", [8, 64]]),
  sweep([3000, 50], ["LayerNorm", [50]], ["GELU", []]),
  sweep([20000, 7], ["Softmax", [1]]),
  sweep([100, 3, 17], ["LSTM", [17, 45], { numLayers: 2 }]),
  sweep([30, 50, 70], ["GRU", [70, 150], { bidirectional: true }]),
  sweep([13, 37, 72], encoder(72, 6)),
  sweep([2, 600, 128], encoder(128, 2)),
];

/** `build(1)`, and then `build(10)`, which is `work` times as much to compute. */
function growth(
  name: string,
  work: string,
  build: (scale: number) => [Shape, LayerSpec[]],
): Workload {
  return {
    name: `growth/${name}`,
    async run(settings) {
      const results = [];
      for (const scale of [1, 10]) {
        const job = await jobFor(...build(scale), settings);
        results.push(...(await measure({ ours: OURS, peers: [], job }, settings)));
      }
      const [small, large] = results;
      const [time, memory] = [
        large.seconds / small.seconds,
        Number(large.peak) / Number(small.peak),
      ];
      console.log(
        `  ${work} times the work: ${time.toFixed(1)} times the time, ${memory.toFixed(1)} times the memory`,
      );
    },
  };
}

const convBlock: LayerSpec[] = [
  ["Conv2d", [48, 48, 3], { padding: 1 }],
  ["BatchNorm2d", [48]],
  ["ReLU", []],
];

export const GROWTH: readonly Workload[] = [
  growth("batch", "10", (scale) => [[16 * scale, 48, 24, 24], convBlock]),
  growth("depth", "10", (scale) => [
    [16, 48, 24, 24],
    Array.from({ length: scale }, () => convBlock).flat(),
  ]),
  growth("lstm-length", "10", (scale) => [[64 * scale, 16, 64], [["LSTM", [64, 128]]]]),
  growth("attention-length", "40", (scale) => [[4, 128 * scale, 64], [encoder(64, 2)]]),
];
