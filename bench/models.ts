// The models that are trained. workers/torch_models.py has their twins, with the same state keys.

import { arange, F, nn, optim, randint, randn, type Tensor } from "gradsmith";

interface Model {
  readonly batch: number;
  /** The shape of one sample. */
  readonly sample: readonly number[];
  readonly classes: number;
  /** Whether a sample is a row of tokens, each with a label of its own. */
  readonly tokens?: boolean;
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

class InvertedResidual extends nn.Module {
  block = new nn.Sequential(
    new nn.Conv2d(32, 128, 1, { bias: false }),
    new nn.BatchNorm2d(128),
    new nn.ReLU6(),
    new nn.Conv2d(128, 128, 3, { padding: 1, groups: 128, bias: false }),
    new nn.BatchNorm2d(128),
    new nn.ReLU6(),
    new nn.Conv2d(128, 32, 1, { bias: false }),
    new nn.BatchNorm2d(32),
  );
  head = new nn.Linear(32, 10);

  forward(x: Tensor): Tensor {
    return this.head.forward(x.add(this.block.forward(x)).mean([2, 3]));
  }
}

class SequenceClassifier extends nn.Module {
  lstm = new nn.LSTM(128, 256, { batchFirst: true });
  head = new nn.Linear(256, 10);

  forward(x: Tensor): Tensor {
    const [output] = this.lstm.forward(x);
    return this.head.forward(output.select(1, -1));
  }
}

class GptBlock extends nn.Module {
  norm1 = new nn.LayerNorm(128);
  qkv = new nn.Linear(128, 3 * 128);
  projection = new nn.Linear(128, 128);
  norm2 = new nn.LayerNorm(128);
  mlp = new nn.Sequential(new nn.Linear(128, 512), new nn.GELU(), new nn.Linear(512, 128));

  forward(x: Tensor): Tensor {
    const [batch, length, width] = x.shape;
    const [q, k, v] = this.qkv
      .forward(this.norm1.forward(x))
      .split(width, 2)
      .map((part) => part.reshape([batch, length, 4, width / 4]).transpose(1, 2));
    const heads = F.scaledDotProductAttention(q, k, v, { isCausal: true });
    const attended = x.add(this.projection.forward(heads.transpose(1, 2).reshape(x.shape)));
    return attended.add(this.mlp.forward(this.norm2.forward(attended)));
  }
}

class Gpt extends nn.Module {
  tokens = new nn.Embedding(256, 128);
  positions = new nn.Embedding(128, 128);
  blocks = new nn.Sequential(...Array.from({ length: 4 }, () => new GptBlock()));
  norm = new nn.LayerNorm(128);
  head = new nn.Linear(128, 256);

  /** Gives a row of logits for each token of the batch. */
  forward(ids: Tensor): Tensor {
    const x = this.tokens.forward(ids).add(this.positions.forward(arange(ids.size(1))));
    return this.head.forward(this.norm.forward(this.blocks.forward(x))).reshape([-1, 256]);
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
  mobile: { batch: 16, sample: [32, 56, 56], classes: 10, build: () => new InvertedResidual() },
  lstm: { batch: 32, sample: [64, 128], classes: 10, build: () => new SequenceClassifier() },
  gpt: { batch: 16, sample: [128], classes: 256, tokens: true, build: () => new Gpt() },
} satisfies Record<string, Model>;

export type ModelName = keyof typeof MODELS;

export const MODEL_NAMES = Object.keys(MODELS) as ModelName[];

export function randomBatch(model: Model, size: number): { x: Tensor; y: Tensor } {
  const { sample, classes, tokens } = model;
  const x = tokens ? randint(classes, [size, ...sample]) : randn([size, ...sample]);
  return { x, y: randint(classes, [tokens ? size * sample[0] : size]) };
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
