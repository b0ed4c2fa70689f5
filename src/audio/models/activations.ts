// The activations of the .nam format, alone or as a gate and what it gates.

import { F, nn, tensor, type Tensor } from "../../index";
import type { Field } from "../nam/fields";

type Settings = Readonly<Record<string, number>>;

interface Kind {
  readonly defaults?: Settings;
  readonly apply: (x: Tensor, settings: Settings) => Tensor;
}

/** The format's own rational stand-in for tanh. */
function fastTanh(x: Tensor): Tensor {
  const [size, square] = [x.abs(), x.mul(x)];
  const cubic = size.mul(0.821226666969744).add(0.893229853513558).mul(square);
  const above = x.mul(size.add(1).mul(2.45550750702956).add(cubic));
  const bent = size.add(square.mul(0.814642734961073));
  return above.div(square.add(2.44506634652299).mul(bent).add(2.44506634652299));
}

function leakyHardtanh(x: Tensor, { min_val, max_val, min_slope, max_slope }: Settings): Tensor {
  const inside = F.hardtanh(x, { minVal: min_val, maxVal: max_val });
  const beyond = x.sub(inside);
  return inside.add(beyond.mul(min_slope).where(beyond.lt(0), beyond.mul(max_slope)));
}

const LIMITS = { min_val: -1, max_val: 1 };

const kinds = {
  Tanh: { apply: (x) => x.tanh() },
  Fasttanh: { apply: fastTanh },
  Hardtanh: {
    defaults: LIMITS,
    apply: (x, { min_val, max_val }) => F.hardtanh(x, { minVal: min_val, maxVal: max_val }),
  },
  LeakyHardtanh: {
    defaults: { ...LIMITS, min_slope: 0.01, max_slope: 0.01 },
    apply: leakyHardtanh,
  },
  ReLU: { apply: (x) => x.relu() },
  LeakyReLU: {
    defaults: { negative_slope: 0.01 },
    apply: (x, { negative_slope }) => F.leakyRelu(x, { negativeSlope: negative_slope }),
  },
  Sigmoid: { apply: (x) => x.sigmoid() },
  SiLU: { apply: (x) => F.silu(x) },
  Hardswish: { apply: (x) => F.hardswish(x) },
  Softsign: { apply: (x) => F.softsign(x) },
  Softsigmoid: { apply: (x) => F.softsign(x).add(1).mul(0.5) },
} satisfies Record<string, Kind>;

const NAMES = [...(Object.keys(kinds) as (keyof typeof kinds)[]), "PReLU" as const];

export type ActivationSpec =
  | { readonly type: keyof typeof kinds; readonly settings: Settings }
  | { readonly type: "PReLU"; readonly slopes: readonly number[] };

/** An activation as a .nam file holds it. */
export interface ActivationConfig {
  readonly type: ActivationSpec["type"];
  readonly [setting: string]: string | number | readonly number[];
}

export interface GateSpec {
  readonly mode: "none" | "gated" | "blended";
  readonly primary: ActivationSpec;
  readonly secondary?: ActivationSpec;
}

export const SIGMOID: ActivationSpec = { type: "Sigmoid", settings: {} };

export function readActivation(field: Field, channels: number): ActivationSpec {
  const isName = typeof field.value === "string";
  const type = (isName ? field : field.get("type", "name")).choice("activation", NAMES);
  const given = (key: string): Field | undefined =>
    !isName && field.get(key).isSet ? field.get(key) : undefined;
  if (type === "PReLU") {
    const listed = given("negative_slopes")
      ?.list()
      .map((each) => each.number());
    const slope = (given("negative_slope") ?? given("init"))?.number() ?? 0.01;
    const count = listed?.length ?? given("num_parameters")?.size() ?? 1;
    if (count !== 1 && count !== channels)
      throw field.expected(`a PReLU of 1 or ${channels} slopes`);
    return { type, slopes: listed ?? new Array<number>(count).fill(slope) };
  }
  const { defaults = {} }: Kind = kinds[type];
  if (!isName) field.only(["type", "name", "inplace", ...Object.keys(defaults)]);
  const settings = Object.entries(defaults).map(([key, value]) => [
    key,
    given(key)?.number() ?? value,
  ]);
  return { type, settings: Object.fromEntries(settings) };
}

/** The same function, spelled for NeuralAmpModelerCore. `gated` is the number of channels in a gate. */
export function forPlayer(config: ActivationConfig, gated = 1): ActivationConfig {
  const { type, min_val, max_val, negative_slope } = config;
  // The player's Hardtanh always clips at -1 and 1.
  if (type === "Hardtanh" && (min_val !== LIMITS.min_val || max_val !== LIMITS.max_val))
    return { type: "LeakyHardtanh", min_val, max_val, min_slope: 0, max_slope: 0 };
  // In a gate, its PReLU reads a slope for each channel, however few there are.
  if (type === "PReLU" && gated > 1 && typeof negative_slope === "number")
    return { type, negative_slopes: new Array<number>(gated).fill(negative_slope) };
  return config;
}

export class Activation extends nn.Module {
  /** The slopes of a PReLU, which the format keeps in its configuration. */
  readonly weight: nn.Parameter | undefined;

  constructor(private readonly spec: ActivationSpec) {
    super();
    this.weight = spec.type === "PReLU" ? new nn.Parameter(tensor([...spec.slopes])) : undefined;
  }

  forward(x: Tensor): Tensor {
    const { spec, weight } = this;
    return spec.type === "PReLU"
      ? F.prelu(x, weight as Tensor)
      : kinds[spec.type].apply(x, spec.settings);
  }

  toConfig(): ActivationConfig {
    const { spec, weight } = this;
    if (spec.type !== "PReLU") return { type: spec.type, ...spec.settings };
    const slopes = [...((weight as Tensor).detach().clone().data() as Float32Array)];
    return {
      type: spec.type,
      ...(slopes.length > 1 ? { negative_slopes: slopes } : { negative_slope: slopes[0] }),
    };
  }
}

/** With a gate, it takes twice the channels that it gives. */
export class Gate extends nn.Module {
  readonly mode: GateSpec["mode"];
  readonly primary: Activation;
  readonly secondary: Activation | undefined;

  constructor({ mode, primary, secondary }: GateSpec) {
    super();
    this.mode = mode;
    this.primary = new Activation(primary);
    this.secondary = secondary && new Activation(secondary);
  }

  forward(x: Tensor): Tensor {
    if (!this.secondary) return this.primary.forward(x);
    const [signal, control] = x.chunk(2, 1);
    const [active, gate] = [this.primary.forward(signal), this.secondary.forward(control)];
    return this.mode === "gated" ? active.mul(gate) : signal.add(gate.mul(active.sub(signal)));
  }
}
