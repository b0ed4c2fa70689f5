// The configuration of a WaveNet, as a .nam file or the Python trainer of any version writes it.

import { isPlainObject } from "../../../kernels/base/checks";
import { readActivation, SIGMOID, type ActivationSpec, type GateSpec } from "../models/activations";
import type { Field } from "./fields";

export interface ConvSpec {
  readonly from: number;
  readonly to: number;
  readonly bias: boolean;
  readonly taps: number;
  readonly dilation: number;
  readonly groups: number;
}

export interface LayerSpec {
  readonly conv: ConvSpec;
  readonly inputMixer: ConvSpec;
  readonly layer1x1: ConvSpec | undefined;
  readonly head1x1: ConvSpec | undefined;
  readonly gate: GateSpec;
}

export interface ArraySpec {
  readonly rechannel: ConvSpec;
  readonly layers: readonly LayerSpec[];
  readonly headRechannel: ConvSpec;
  readonly bottleneck: number;
}

export interface WaveNetSpec {
  readonly arrays: readonly ArraySpec[];
  readonly head: readonly { readonly activation: ActivationSpec; readonly conv: ConvSpec }[];
  readonly headScale: number;
}

const MAX_LAYERS = 1024;

const FILMS = [
  ...["conv", "input_mixin", "activation"].flatMap((at) => [`${at}_pre_film`, `${at}_post_film`]),
  ...["layer1x1_post_film", "head1x1_post_film"],
];

// prettier-ignore
const ARRAY_FIELDS = [
  "input_size", "condition_size", "channels", "bottleneck", "kernel_size", "kernel_sizes",
  "dilations", "activation", "secondary_activation", "gated", "gating_mode", "head", "head_size",
  "head_bias", "layer1x1", "layer_1x1_config", "head1x1", "head_1x1_config", "groups_input",
  "groups_input_mixin", "film_params", ...FILMS,
];

function conv(from: number, to: number, bias: boolean, more: Partial<ConvSpec> = {}): ConvSpec {
  return { from, to, bias, taps: 1, dilation: 1, groups: 1, ...more };
}

function grouped(spec: ConvSpec, field: Field): ConvSpec {
  const groups = field.size(1);
  if (spec.from % groups === 0 && spec.to % groups === 0) return { ...spec, groups };
  throw field.expected(`a divisor of ${spec.from} and ${spec.to}`);
}

function readGates(array: Field, count: number, channels: number): GateSpec[] {
  const [modes, seconds] = ["gating_mode", "secondary_activation"].map((key) =>
    array.get(key).each(count),
  );
  return array
    .get("activation")
    .each(count)
    .map((field, i) => {
      const read = (part: Field): ActivationSpec => readActivation(part, channels);
      if (isPlainObject(field.value) && field.get("primary").isSet) {
        const pairing = field.get("name", "type").choice("pairing", ["PairMultiply", "PairBlend"]);
        const mode = pairing === "PairMultiply" ? "gated" : "blended";
        return {
          mode,
          primary: read(field.get("primary")),
          secondary: read(field.get("secondary")),
        };
      }
      const legacy = array.get("gated").flag(false) ? "gated" : "none";
      const mode = modes[i].isSet
        ? modes[i].choice("gating_mode", ["none", "gated", "blended"])
        : legacy;
      if (mode === "none") return { mode, primary: read(field) };
      return {
        mode,
        primary: read(field),
        secondary: seconds[i].isSet ? read(seconds[i]) : SIGMOID,
      };
    });
}

function readHeadRechannel(array: Field, from: number): ConvSpec {
  const head = array.get("head");
  if (!head.isSet) return conv(from, array.get("head_size").size(), array.get("head_bias").flag());
  head.only(["out_channels", "kernel_size", "bias", "head_dilation"]);
  const window = {
    taps: head.get("kernel_size").size(1),
    dilation: head.get("head_dilation").size(1),
  };
  return conv(from, head.get("out_channels").size(), head.get("bias").flag(), window);
}

function readArray(array: Field, before: ArraySpec | undefined): ArraySpec {
  array.only(ARRAY_FIELDS);
  for (const name of FILMS) {
    const film = [array, array.get("film_params").orEmpty()]
      .map((owner) => owner.get(name))
      .find(({ isSet }) => isSet);
    if (film?.get("active").flag(true)) throw film.unsupported(`FiLM (${name})`);
  }
  const channels = array.get("channels").size();
  const bottleneck = array.get("bottleneck").size(channels);
  const dilations = array.get("dilations").list();
  const taps = array.get("kernel_sizes", "kernel_size").each(dilations.length);
  const gates = readGates(array, dilations.length, bottleneck);
  const [toNext, toHead] = [
    array.get("layer1x1", "layer_1x1_config").orEmpty(),
    array.get("head1x1", "head_1x1_config").orEmpty(),
  ];
  const layer1x1 = toNext.get("active").flag(true)
    ? grouped(conv(bottleneck, channels, true), toNext.get("groups"))
    : undefined;
  if (!layer1x1) array.get("bottleneck").equals(channels);
  const head1x1 = toHead.get("active").flag(false)
    ? grouped(conv(bottleneck, toHead.get("out_channels").size(1), true), toHead.get("groups"))
    : undefined;
  const layers = gates.map((gate, i) => {
    const width = gate.secondary ? 2 * bottleneck : bottleneck;
    const window = { taps: taps[i].size(), dilation: dilations[i].size() };
    return {
      conv: grouped(conv(channels, width, true, window), array.get("groups_input")),
      inputMixer: grouped(
        conv(array.get("condition_size").equals(1), width, false),
        array.get("groups_input_mixin"),
      ),
      ...{ layer1x1, head1x1, gate },
    };
  });
  const headRechannel = readHeadRechannel(array, head1x1?.to ?? bottleneck);
  if (before && before.headRechannel.to !== headRechannel.from)
    throw array.get("channels").expected(`${before.headRechannel.to}, as the head before it gives`);
  const rechannel = conv(
    array.get("input_size").equals(before?.rechannel.to ?? 1),
    channels,
    false,
  );
  return { rechannel, layers, headRechannel, bottleneck };
}

function readHead(head: Field, from: number): WaveNetSpec["head"] {
  head.only(["in_channels", "channels", "out_channels", "kernel_sizes", "activation"]);
  const sizes = head.get("kernel_sizes").list();
  const channels = head.get("channels").size();
  return sizes.map((taps, i) => {
    const inputs = i === 0 ? head.get("in_channels").equals(from) : channels;
    const outputs = i === sizes.length - 1 ? head.get("out_channels").equals(1) : channels;
    return {
      activation: readActivation(head.get("activation"), inputs),
      conv: conv(inputs, outputs, true, { taps: taps.size() }),
    };
  });
}

/** Every convolution, in the order of the file's weights. */
export function convsOf({ arrays, head }: WaveNetSpec): ConvSpec[] {
  const ofLayer = (layer: LayerSpec): (ConvSpec | undefined)[] => [
    layer.conv,
    layer.inputMixer,
    layer.layer1x1,
    layer.head1x1,
  ];
  return [
    ...arrays.flatMap((array) => [
      array.rechannel,
      ...array.layers.flatMap(ofLayer),
      array.headRechannel,
    ]),
    ...head.map((block) => block.conv),
  ].filter((each) => each !== undefined);
}

export function readWaveNet(config: Field): WaveNetSpec {
  config.only(["layers", "layers_configs", "head", "head_scale", "in_channels", "sample_rate"]);
  config.get("in_channels").equals(1);
  const fields = config.get("layers", "layers_configs").list();
  const count = fields.reduce((sum, array) => sum + array.get("dilations").list().length, 0);
  if (count > MAX_LAYERS)
    throw config.get("layers").expected(`at most ${MAX_LAYERS} layers in all`);
  const arrays: ArraySpec[] = [];
  for (const array of fields) arrays.push(readArray(array, arrays.at(-1)));
  const outputs = arrays[arrays.length - 1].headRechannel.to;
  const head = config.get("head");
  if (!head.isSet && outputs !== 1)
    throw fields[fields.length - 1].unsupported(`an output of ${outputs} channels`);
  return {
    arrays,
    head: head.isSet ? readHead(head, outputs) : [],
    headScale: config.get("head_scale").number(1),
  };
}
