// Collective calls on plain arrays. Each starts with a check that all ranks are making the same one,
// since MPI would otherwise hang, or mix unrelated numbers.

import type { TypedArray } from "../../kernels/base/dtype";
import { GradsmithError } from "../../kernels/base/errors";
import { crc32 } from "../io/crc32";
import { messageOf } from "../io/diagnose";

/** Ranks that disagree, one that is lost, or an MPI that cannot be used. */
export class DistributedError extends GradsmithError {}

/** Each call overwrites its array. */
export interface Transport {
  reduce(values: TypedArray, isMaximum: 0 | 1): void;
  broadcast(values: TypedArray, root: number): void;
  end(): void;
}

export class Channel {
  private isClosed = false;

  /** One rank alone has no transport. */
  constructor(
    readonly rank: number,
    readonly size: number,
    private readonly transport?: Transport,
  ) {}

  private using(call: string, work: (transport: Transport) => void): void {
    if (this.isClosed) throw new DistributedError(`${call}: the group is closed.`);
    if (!this.transport) return;
    const code = crc32(new TextEncoder().encode(call));
    const extremes = Float64Array.of(code, -code);
    let calls: string[] | undefined;
    try {
      this.transport.reduce(extremes, 1);
      if (extremes[0] === -extremes[1]) work(this.transport);
      else calls = this.exchange(this.transport, call);
    } catch (cause) {
      throw new DistributedError(
        `Rank ${this.rank} lost the others in ${call}: ${messageOf(cause)}`,
        { cause },
      );
    }
    const other = calls?.findIndex((each) => each !== calls[0]);
    if (!calls || other === undefined) return;
    throw new DistributedError(
      `The ranks are out of step: rank 0 is in ${calls[0]}, and rank ${other} is in ${calls[other]}.`,
    );
  }

  private exchange(transport: Transport, text: string): string[] {
    const bytes = new TextEncoder().encode(text);
    const lengths = new Int32Array(this.size).fill(bytes.length, this.rank, this.rank + 1);
    transport.reduce(lengths, 0);
    return Array.from(lengths, (length, rank) => {
      const part = rank === this.rank ? bytes : new Uint8Array(length);
      transport.broadcast(part, rank);
      return new TextDecoder().decode(part);
    });
  }

  /** `call` says what this is, and has to tell any two lengths or types of `values` apart. */
  sum<Values extends TypedArray>(call: string, values: Values): Values {
    this.using(call, (transport) => transport.reduce(values, 0));
    return values;
  }

  broadcast<Values extends TypedArray>(call: string, values: Values, root = 0): Values {
    this.using(call, (transport) => transport.broadcast(values, root));
    return values;
  }

  /** Rank 0's bytes, whatever their length. */
  share(call: string, bytes: Uint8Array): Uint8Array {
    const [length] = this.broadcast(call, Float64Array.of(bytes.length));
    return this.broadcast(call, this.rank === 0 ? bytes : new Uint8Array(length));
  }

  /** The text of each rank. */
  gather(call: string, text: string): string[] {
    let texts = [text];
    this.using(call, (transport) => (texts = this.exchange(transport, text)));
    return texts;
  }

  /** Throws on every rank, unless all have the same `lines`. */
  checkSame(what: string, lines: readonly string[]): void {
    const texts = this.gather(`the check of ${what}`, JSON.stringify(lines));
    const rank = texts.findIndex((each) => each !== texts[0]);
    if (rank < 0) return;
    const [first, other] = [0, rank].map((i) => [
      ...(JSON.parse(texts[i]) as string[]),
      "nothing more",
    ]);
    const at = first.findIndex((line, i) => line !== other[i]);
    throw new DistributedError(
      `The ranks differ in ${what}: rank 0 has ${first[at]}, and rank ${rank} has ${other[at]}.`,
    );
  }

  close(): void {
    if (this.isClosed) return;
    try {
      this.using("close", (transport) => transport.end());
    } finally {
      this.isClosed = true;
    }
  }
}
