// Writes a residual block with seeded weights to out/residual-block as NNL, and prints its source.

import { readFile } from "node:fs/promises";
import { manualSeed, nn, nnl, noGrad, randn, ready, type Tensor } from "gradsmith";

class ResidualBlock extends nn.Module {
  conv1 = new nn.Conv2d(64, 64, 3, { padding: 1, bias: false });
  bn1 = new nn.BatchNorm2d(64);
  conv2 = new nn.Conv2d(64, 64, 3, { padding: 1, bias: false });
  bn2 = new nn.BatchNorm2d(64);

  forward(x: Tensor): Tensor {
    const hidden = this.bn1.forward(this.conv1.forward(x)).relu();
    return x.add(this.bn2.forward(this.conv2.forward(hidden))).relu();
  }
}

await ready();
manualSeed(0);

const block = new ResidualBlock();
const images = randn([4, 64, 32, 32]);
noGrad(() => block.forward(images)); // A batch in training mode moves the running statistics.

const path = "out/residual-block/residual-block.nnl";
await nnl.save(block, path, { inputs: [images], testData: true });
console.log(await readFile(path, "utf8"));
