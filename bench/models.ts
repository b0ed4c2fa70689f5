// The models that are trained. workers/torch_models.py has their twins, with the same state keys.

import { F, nn, optim, randint, randn, type Tensor } from "gradsmith";

interface Model {
  readonly batch: number;
  /** The shape of one sample. */
  readonly sample: readonly number[];
  readonly classes: number;
  readonly build: () => nn.Layer;
}

class ResidualBlock extends nn.Module {
  conv1 = new nn.Conv2d(64, 64, 3, { padding: 1 });
  norm1 = new nn.BatchNorm2d(64);
  conv2 = new nn.Conv2d(64, 64, 3, { padding: 1 });
  norm2 = new nn.BatchNorm2d(64);
  head = new nn.Linear(64, 10);

  forward(x: Tensor): Tensor {
    const hidden = this.norm1.forward(this.conv1.forward(x)).relu();
    const output = this.norm2.forward(this.conv2.forward(hidden)).add(x).relu();
    return this.head.forward(output.mean([2, 3]));
  }
}

function perceptron(...widths: number[]): nn.Layer {
  const layers = widths.slice(1).flatMap((width, index) => {
    const linear = new nn.Linear(widths[index], width);
    return index === 0 ? [linear] : [new nn.ReLU(), linear];
  });
  return new nn.Sequential(...layers);
}

function convolutional(): nn.Layer {
  return new nn.Sequential(
    new nn.Conv2d(1, 32, 3),
    new nn.MaxPool2d(2),
    new nn.Flatten(),
    new nn.Linear(32 * 13 * 13, 128),
    new nn.ReLU(),
    new nn.Linear(128, 10),
  );
}

export const MODELS = {
  tiny: { batch: 16, sample: [4], classes: 3, build: () => perceptron(4, 16, 3) },
  mlp: { batch: 128, sample: [784], classes: 10, build: () => perceptron(784, 256, 128, 10) },
  cnn: { batch: 64, sample: [1, 28, 28], classes: 10, build: convolutional },
  resblock: { batch: 16, sample: [64, 32, 32], classes: 10, build: () => new ResidualBlock() },
} satisfies Record<string, Model>;

export type ModelName = keyof typeof MODELS;

export const MODEL_NAMES = Object.keys(MODELS) as ModelName[];

export function randomBatch({ sample, classes }: Model, size: number): { x: Tensor; y: Tensor } {
  return { x: randn([size, ...sample]), y: randint(classes, [size]) };
}

/** One step of Adam on cross-entropy, which gives the loss. */
export function trainingStep(network: nn.Layer): (x: Tensor, y: Tensor) => Tensor {
  const optimizer = new optim.Adam(network.parameters(), { lr: 1e-3 });
  return (x, y) => {
    optimizer.zeroGrad();
    const loss = F.crossEntropy(network.forward(x), y);
    loss.backward();
    optimizer.step();
    return loss;
  };
}
