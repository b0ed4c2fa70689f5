// The WaveNet of Neural Amp Modeler: arrays of dilated causal convolutions, with a sum of skips.

import { cat, nn, noGrad, ones, tensor, zeros, type Tensor } from "../../index";
import { Field } from "../nam/fields";
import { convsOf, readWaveNet } from "../nam/wavenet-config";
import type { ArraySpec, ConvSpec, LayerSpec, WaveNetSpec } from "../nam/wavenet-config";
import { Activation, forPlayer, Gate, type ActivationConfig } from "./activations";
import { Amp, MAX_VALUES, type AmpOptions } from "./amp";

const OCTAVES = Array.from({ length: 10 }, (_, i) => 2 ** i);
const COMMON = { kernel_size: 3, dilations: OCTAVES, activation: "Tanh" };

export const STANDARD = {
  layers: [
    { ...COMMON, channels: 16, head_size: 8, head_bias: false },
    { ...COMMON, channels: 8, head_size: 1, head_bias: true },
  ],
  head_scale: 0.02,
};

function conv({ from, to, taps, ...options }: ConvSpec): nn.Conv1d {
  return new nn.Conv1d(from, to, taps, { ...options, padding: "causal" });
}

class Layer extends nn.Module {
  readonly conv: nn.Conv1d;
  readonly inputMixer: nn.Conv1d;
  readonly activation: Gate;
  readonly layer1x1: nn.Conv1d | undefined;
  readonly head1x1: nn.Conv1d | undefined;

  constructor(spec: LayerSpec) {
    super();
    this.conv = conv(spec.conv);
    this.inputMixer = conv(spec.inputMixer);
    this.activation = new Gate(spec.gate);
    this.layer1x1 = spec.layer1x1 && conv(spec.layer1x1);
    this.head1x1 = spec.head1x1 && conv(spec.head1x1);
  }

  forward(x: Tensor, dry: Tensor): [next: Tensor, skip: Tensor] {
    const z = this.activation.forward(this.conv.forward(x).add(this.inputMixer.forward(dry)));
    return [x.add(this.layer1x1?.forward(z) ?? z), this.head1x1?.forward(z) ?? z];
  }

  /**
   * Without `layer1x1` the Python trainer adds the activation to the residual, and the player adds
   * nothing. A depthwise identity in its place means the same to both.
   */
  toWeights(channels: number): Tensor[] {
    const { conv, inputMixer, layer1x1, head1x1 } = this;
    const { dtype } = conv.weight;
    return [
      ...conv.parameters(),
      ...inputMixer.parameters(),
      ...(layer1x1?.parameters() ?? [ones([channels], { dtype }), zeros([channels], { dtype })]),
      ...(head1x1?.parameters() ?? []),
    ];
  }
}

class LayerArray extends nn.Module {
  readonly rechannel: nn.Conv1d;
  readonly layers: nn.ModuleList<Layer>;
  readonly headRechannel: nn.Conv1d;

  constructor(private readonly spec: ArraySpec) {
    super();
    this.rechannel = conv(spec.rechannel);
    this.layers = new nn.ModuleList(spec.layers.map((layer) => new Layer(layer)));
    this.headRechannel = conv(spec.headRechannel);
  }

  forward(input: Tensor, dry: Tensor, skips?: Tensor): [next: Tensor, skips: Tensor] {
    let x = this.rechannel.forward(input);
    for (const layer of this.layers) {
      const [next, skip] = layer.forward(x, dry);
      [x, skips] = [next, skips?.add(skip) ?? skip];
    }
    return [x, this.headRechannel.forward(skips as Tensor)];
  }

  toWeights(): Tensor[] {
    const layers = Array.from(this.layers, (layer) => layer.toWeights(this.spec.bottleneck));
    return [...this.rechannel.parameters(), ...layers.flat(), ...this.headRechannel.parameters()];
  }

  toConfig(isForPlayer: boolean): object {
    const { rechannel, layers, headRechannel: head, bottleneck } = this.spec;
    const [{ conv, inputMixer, layer1x1, head1x1 }] = layers;
    const gates = Array.from(this.layers, ({ activation }) => activation);
    const spelled = (activation: Activation, { secondary }: Gate): ActivationConfig =>
      isForPlayer
        ? forPlayer(activation.toConfig(), secondary && bottleneck)
        : activation.toConfig();
    return {
      ...{ input_size: rechannel.from, condition_size: 1, channels: rechannel.to, bottleneck },
      head: {
        out_channels: head.to,
        kernel_size: head.taps,
        bias: head.bias,
        ...(head.dilation > 1 && { head_dilation: head.dilation }),
      },
      kernel_sizes: layers.map((layer) => layer.conv.taps),
      dilations: layers.map((layer) => layer.conv.dilation),
      activation: gates.map((gate) => spelled(gate.primary, gate)),
      gating_mode: gates.map(({ mode }) => mode),
      secondary_activation: gates.map((gate) =>
        gate.secondary ? spelled(gate.secondary, gate) : null,
      ),
      layer1x1: {
        active: isForPlayer || Boolean(layer1x1),
        groups: layer1x1?.groups ?? (isForPlayer ? bottleneck : 1),
      },
      head1x1: {
        active: Boolean(head1x1),
        out_channels: head1x1?.to ?? 1,
        groups: head1x1?.groups ?? 1,
      },
      ...{ groups_input: conv.groups, groups_input_mixin: inputMixer.groups },
    };
  }
}

/** The Python package and the player read an object here in different ways, but a name alike. */
function headActivation(config: ActivationConfig): unknown {
  return Object.keys(config).length === 1 ? config.type : config;
}

const activationsIn = (module: nn.Module): ActivationConfig[] =>
  module.modules().flatMap((each) => (each instanceof Activation ? [each.toConfig()] : []));

const convParameters = (module: nn.Module): Tensor[] =>
  module.modules().flatMap((each) => (each instanceof nn.Conv1d ? each.parameters() : []));

const total = (convs: readonly ConvSpec[], count: (conv: ConvSpec) => number): number =>
  convs.reduce((sum, each) => sum + count(each), 0);

const reachOf = ({ taps, dilation }: ConvSpec): number => (taps - 1) * dilation;

export const countWaveNetWeights = (spec: WaveNetSpec): number =>
  1 +
  total(convsOf(spec), ({ from, to, taps, groups, bias }) => to * ((from / groups) * taps + +bias));

export class WaveNet extends Amp {
  readonly architecture = "WaveNet";
  readonly receptiveField: number;
  readonly layerArrays: nn.ModuleList<LayerArray>;
  readonly head: nn.Sequential;
  private headScale: number;
  private readonly spec: WaveNetSpec;

  /** `config` is that of a .nam file, or of the Python trainer. By default, the standard WaveNet. */
  constructor(config: object = STANDARD, options: AmpOptions = {}) {
    super("WaveNet", options);
    const field = config instanceof Field ? config : new Field("WaveNet", "config", config);
    const spec = (this.spec = readWaveNet(field));
    const convs = convsOf(spec);
    this.receptiveField = 1 + total(convs, reachOf);
    const held = this.receptiveField * total(convs, ({ to }) => to);
    if (Math.max(held, countWaveNetWeights(spec)) > MAX_VALUES)
      throw field.unsupported(
        `a model with more than ${MAX_VALUES} weights, or values in its receptive field,`,
      );
    this.layerArrays = new nn.ModuleList(spec.arrays.map((array) => new LayerArray(array)));
    this.head = new nn.Sequential(
      ...spec.head.flatMap((block) => [new Activation(block.activation), conv(block.conv)]),
    );
    this.headScale = spec.headScale;
  }

  /** @internal */
  run(samples: Tensor): Tensor {
    const dry = samples.unsqueeze(1);
    let [x, skips]: [Tensor, Tensor?] = [dry];
    for (const array of this.layerArrays) [x, skips] = array.forward(x, dry, skips);
    return this.head.forward((skips as Tensor).mul(this.headScale)).squeeze(1);
  }

  /** @internal */
  toConfig(isForPlayer = false): object {
    const { head } = this.spec;
    const [activation] = activationsIn(this.head);
    return {
      layers: Array.from(this.layerArrays, (array) => array.toConfig(isForPlayer)),
      head: activation
        ? {
            channels: head[0].conv.to,
            out_channels: 1,
            kernel_sizes: head.map((block) => block.conv.taps),
            activation: headActivation(isForPlayer ? forPlayer(activation) : activation),
          }
        : null,
      head_scale: this.headScale,
    };
  }

  /** @internal */
  override unplayable(trained: boolean): string | undefined {
    if (activationsIn(this).some(({ type }) => type === "Softsigmoid"))
      return "the activation Softsigmoid, which NeuralAmpModelerCore lacks";
    const { arrays } = this.spec;
    if (arrays.slice(1).some(({ rechannel }, i) => rechannel.to !== arrays[i].headRechannel.to))
      return "an array whose channels differ from the head size before it, which NeuralAmpModelerCore refuses";
    const [first, ...others] = activationsIn(this.head);
    const differs = (other: ActivationConfig): boolean =>
      other.type === "PReLU" && (trained || JSON.stringify(other) !== JSON.stringify(first));
    if (!others.some(differs)) return undefined;
    return "a head of several blocks with PReLU, since a file has one set of slopes for them all";
  }

  /** @internal */
  toNam(): { config: object; weights: Tensor } {
    const arrays = Array.from(this.layerArrays, (array) => array.toWeights());
    const parts = [...arrays.flat(), ...convParameters(this.head), tensor([this.headScale])];
    return {
      config: this.toConfig(true),
      weights: cat(parts.map((each) => each.detach().flatten())),
    };
  }

  /** @internal */
  loadWeights(take: (shape: readonly number[]) => Tensor): void {
    noGrad(() => convParameters(this).forEach((each) => each.copy_(take(each.shape))));
    this.headScale = take([]).item();
  }
}
