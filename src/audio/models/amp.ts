// What every amp model is: a causal function of one channel, at one sample rate.

import { badShape, checkInteger, checkOptions, checkTensor } from "../../../kernels/base/checks";
import { compileStream, F, nn, tensor, zeros, type Stream, type Tensor } from "../../index";

export interface AmpOptions {
  /** In hertz. Default 48,000. */
  readonly sampleRate?: number;
}

export const RATES = { usual: 48_000, least: 1000, most: 768_000 };
/** A model of more weights than this, or with more values in its receptive field, is refused. */
export const MAX_VALUES = 2 ** 26;

export abstract class Amp extends nn.Module {
  /** The `architecture` of its .nam file. */
  abstract readonly architecture: string;
  /** How many samples of the input decide one of the output, not counting a recurrent state. */
  abstract readonly receptiveField: number;
  /** The `metadata` of its .nam file. `saveNam` adds `loudness` and `gain`, and keeps the rest. */
  metadata: Record<string, unknown> = {};
  /** @internal A buffer, so that a checkpoint holds it. */
  readonly rate: nn.Buffer;

  constructor(owner: string, options: AmpOptions) {
    super();
    const { sampleRate = RATES.usual } = checkOptions(owner, options, ["sampleRate"]);
    this.rate = new nn.Buffer(tensor(checkInteger(owner, "sampleRate", sampleRate, RATES.least)));
  }

  get sampleRate(): number {
    return this.rate.item();
  }

  /** @internal `[batch, samples]` to the same, of which the first `receptiveField - 1` are wrong. */
  abstract run(x: Tensor): Tensor;
  /** @internal What makes a model of the same parameters, for a checkpoint to load into. */
  abstract toConfig(): object;
  /** @internal The `config` and `weights` of a .nam file that NeuralAmpModelerCore plays as we do. */
  abstract toNam(): { config: object; weights: Tensor };
  /** @internal */
  abstract loadWeights(take: (shape: readonly number[]) => Tensor): void;
  /** @internal What no .nam file can hold of the model as it is, or as it will be once `trained`. */
  unplayable?(trained: boolean): string | undefined;

  /** From `[samples]` or `[batch, samples]` to the same shape. Silence comes before the first. */
  forward(x: Tensor): Tensor {
    const owner = this.constructor.name;
    const { ndim } = checkTensor(owner, "its input", x);
    if (ndim < 1 || ndim > 2) throw badShape(owner, "[samples] or [batch, samples]", x);
    const context = this.receptiveField - 1;
    const y = this.run(F.pad(ndim === 1 ? x.unsqueeze(0) : x, [context, 0])).slice(1, context);
    return ndim === 1 ? y.squeeze(0) : y;
  }

  /** A stream of the model as it is now, which has settled on silence. */
  stream(options: { readonly blockSize?: number } = {}): Stream {
    return compileStream(this, zeros([2]), checkOptions("stream", options, ["blockSize"]));
  }
}
