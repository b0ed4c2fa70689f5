// Changing the sample rate of a signal, a piece at a time, with a Kaiser-windowed sinc.

/** Zero crossings on each side. With `BETA`, the band is flat to 91% and images are 100 dB down. */
const CROSSINGS = 72;
const BETA = 10;
const CUTOFF = 0.955;
/** With more phases than this, the two nearest of this many are interpolated. */
const MAX_PHASES = 1024;

const gcd = (a: number, b: number): number => (b === 0 ? a : gcd(b, a % b));

function bessel(x: number): number {
  let [sum, term] = [1, 1];
  for (let k = 1; term > 1e-12 * sum; k++) sum += term *= (x / (2 * k)) ** 2;
  return sum;
}

/** Output sample `n` is the signal at `n / to` seconds, so nothing is shifted in time. */
export class Resampler {
  private readonly reach: number;
  private readonly phases: number;
  private readonly filters: Float64Array[];
  /** The input that is still needed. Silence comes before the first sample. */
  private pending: Float32Array;
  /** How far the next output lies past the first tap's place, in input samples times `to`. */
  private offset = 0;

  constructor(
    private readonly from: number,
    private readonly to: number,
  ) {
    const band = Math.min(1, to / from);
    const reach = (this.reach = Math.ceil(CROSSINGS / band));
    this.phases = Math.min(to / gcd(from, to), MAX_PHASES);
    const peak = bessel(BETA);
    const weightAt = (time: number): number => {
      const angle = Math.PI * CUTOFF * band * time;
      const window = bessel(BETA * Math.sqrt(Math.max(0, 1 - (time / reach) ** 2))) / peak;
      return CUTOFF * band * (angle === 0 ? 1 : Math.sin(angle) / angle) * window;
    };
    this.filters = Array.from({ length: this.phases + 1 }, (_, phase) =>
      new Float64Array(2 * reach).map((_, tap) => weightAt(tap - reach + 1 - phase / this.phases)),
    );
    this.pending = new Float32Array(reach - 1);
  }

  /** The output that the input so far decides. */
  push(samples: Float32Array): Float32Array {
    const { from, to, phases, filters } = this;
    const input = new Float32Array(this.pending.length + samples.length);
    input.set(this.pending);
    input.set(samples, this.pending.length);
    const starts = input.length - 2 * this.reach + 1;
    const output = new Float32Array(Math.max(0, Math.ceil((starts * to - this.offset) / from)));
    const filtered = (filter: Float64Array, start: number): number => {
      let sum = 0;
      for (let tap = 0; tap < filter.length; tap++) sum += filter[tap] * input[start + tap];
      return sum;
    };
    for (let i = 0; i < output.length; i++, this.offset += from) {
      const [start, phase] = [Math.floor(this.offset / to), ((this.offset % to) * phases) / to];
      const [below, between] = [filtered(filters[Math.floor(phase)], start), phase % 1];
      output[i] =
        between === 0
          ? below
          : below + between * (filtered(filters[Math.ceil(phase)], start) - below);
    }
    const used = Math.min(Math.floor(this.offset / to), input.length);
    this.pending = input.slice(used);
    this.offset -= used * to;
    return output;
  }
}
