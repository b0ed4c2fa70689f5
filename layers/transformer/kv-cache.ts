// The keys and values of earlier tokens, which decoding attends to without computing them again.

import {
  activeTracer,
  canRunEagerly,
  arange,
  badShape,
  checkBoolean,
  checkInteger,
  checkOptions,
  commonFloat,
  guard,
  isRecording,
  untraced,
  zeros,
  type Tensor,
  type Tracer,
} from "../../autograd";
import { bytesOf } from "../../kernels/base/dtype";
import { ArgumentError, GraphError, IndexError } from "../../kernels/base/errors";
import { formatShape, sameShape } from "../../kernels/base/shape";
import {
  attentionKeys,
  checkFactors,
  readMask,
  scaledDotProductAttention,
  type AttentionOptions,
} from "../functional/attention";
import { pad } from "../functional/pad";

const owner = "KVCache";

/** The fewest tokens that room is made for. */
const MIN_ROOM = 16;

/** Cuts or pads the last dimension of a mask to `keys`. */
function withWidth(mask: Tensor, keys: number): Tensor {
  const width = mask.size(-1);
  return width < keys ? pad(mask, [0, keys - width]) : mask.slice(-1, 0, keys);
}

/** Writes `fresh` over the tokens of `store` from `start` on, and returns `store`. */
function writeTokens(store: Tensor, fresh: Tensor, start: number): Tensor {
  store.storage.willChange();
  const [to, from] = [store, fresh].map(({ storage }) => bytesOf(storage.values));
  const token = fresh.size(-1) * fresh.storage.values.BYTES_PER_ELEMENT;
  const run = fresh.size(-2) * token;
  for (let head = 0; head * run < from.length; head++) {
    to.set(from.subarray(head * run, (head + 1) * run), (head * store.size(-2) + start) * token);
  }
  return store;
}

/**
 * What one attention layer has seen, for up to `maxLength` tokens. It keeps values, not their
 * history: gradients reach only the keys and values of the latest call.
 */
export class KVCache {
  /** A tensor, so that a compiled function serves every position with one trace. */
  readonly #count = zeros([], { dtype: "int32" });
  /** The keys and the values, `[..., room, depth]`. A mask hides the room that is not in use. */
  #stores: readonly Tensor[] = [];
  /** For each trace, how to tell before a call what the length will be at the point it has reached. */
  readonly #forecasts = new WeakMap<Tracer, () => number>();
  #layer: object | undefined;

  constructor(readonly maxLength: number) {
    checkInteger(owner, "maxLength", maxLength, 1);
    this.#expect(() => 0);
  }

  /** How many tokens it holds. A compiled function reads {@link position} instead. */
  get length(): number {
    if (this.#isLocal() || canRunEagerly(`${owner} is asked for its length.`))
      return this.#forecast()();
    throw new GraphError(
      `${owner}: the length changes between the calls of a compiled function. Use its position, which is a tensor.`,
    );
  }

  /** The position of the next token, as an `int32` tensor of shape `[]`. */
  get position(): Tensor {
    return this.#count.clone();
  }

  /** Forgets every token. The next ones may have another batch size. */
  reset(): void {
    this.#count.zero_();
    this.#expect(() => 0);
  }

  /**
   * Appends `key` and `value`, and is then `F.scaledDotProductAttention` over all that it holds. All
   * three have the new tokens in dimension -2, and `isCausal` counts from their true positions. A
   * mask has a column for each key so far, and may have more.
   */
  attend(query: Tensor, key: Tensor, value: Tensor, options: AttentionOptions = {}): Tensor {
    const { attnMask, isCausal = false } = checkOptions(owner, options, attentionKeys);
    checkBoolean(owner, "isCausal", isCausal);
    commonFloat(owner, checkFactors(owner, query, key, value));
    const added = key.size(-2);
    if (query.size(-2) !== added) throw badShape(owner, "a query for each new key", query, key);
    const given = attnMask && readMask(owner, "attnMask", attnMask, query);
    const mask = given && this.fitMask("attnMask", given, added);
    const before = this.#forecast();
    const isFirst = guard(() => before() === 0);
    this.#makeRoom([key, value], isFirst);
    const positions = arange(added, { dtype: "int32" }).add(this.#count);
    const inPlace = !activeTracer() && !isRecording([query, key, value]);
    const [keys, values] = [key, value].map((fresh, i) => {
      // A weight of 0 would not hide a NaN that an earlier sequence left.
      const store = isFirst ? this.#stores[i].zero_() : this.#stores[i];
      if (inPlace) return writeTokens(store, fresh, before());
      const all = store.scatter(-2, positions.unsqueeze(1).expand(fresh.shape), fresh);
      store.copy_(all.detach());
      return all;
    });

    // The first tokens need no mask of ours, which for a long prompt is large.
    const output = isFirst
      ? scaledDotProductAttention(query, key, value, {
          ...options,
          attnMask: mask && withWidth(mask, added),
        })
      : scaledDotProductAttention(query, keys, values, {
          ...options,
          attnMask: this.#limit(mask, isCausal ? positions : this.#count.add(added - 1)),
          isCausal: false,
        });
    this.#count.add_(added);
    this.#expect(() => before() + added);
    return output;
  }

  /** @internal The columns that a mask needs once `added` more tokens are in. Throws if they do not fit. */
  widthWith(added: number): number {
    const before = this.#forecast();
    if (guard(() => before() + added <= this.maxLength)) {
      return activeTracer() ? this.maxLength : before() + added;
    }
    throw new IndexError(
      `${owner} is full: it holds ${before()} of at most ${this.maxLength} tokens, and got ${added} more. ` +
        "Call reset(), or give it a larger maxLength.",
    );
  }

  /** @internal A mask that covers the keys so far and `added` more, in the width of {@link widthWith}. */
  fitMask(name: string, mask: Tensor, added: number): Tensor {
    const [width, before] = [this.widthWith(added), this.#forecast()];
    const columns = mask.shape.at(-1) ?? -1;
    if (guard(() => columns >= before() + added)) return withWidth(mask, width);
    throw badShape(
      owner,
      `${name} to have a column for each of the ${before() + added} keys`,
      mask,
    );
  }

  /** @internal Two layers that shared a cache would take each other's keys for earlier tokens. */
  reserveFor(layer: object): void {
    if (this.#forecast()() === 0) this.#layer = layer;
    if ((this.#layer ??= layer) === layer) return;
    throw new ArgumentError(`${owner} holds the keys of another layer. Give each layer its own.`);
  }

  /** Whether the function that is being traced made this cache, and so does on every call. */
  #isLocal(): boolean {
    return activeTracer()?.isConstant?.(this.#count) ?? false;
  }

  #forecast(): () => number {
    const tracer = activeTracer();
    return (tracer && this.#forecasts.get(tracer)) ?? (() => Number(this.#count.storage.values[0]));
  }

  #expect(length: () => number): void {
    const tracer = activeTracer();
    if (tracer) this.#forecasts.set(tracer, length);
  }

  /** The room doubles, so a token is moved once on average. A trace takes all of it, as its shapes are fixed. */
  #makeRoom(fresh: readonly Tensor[], isFirst: boolean): void {
    const needed = this.widthWith(fresh[0].size(-2));
    const old = this.#stores;
    const continues = ({ shape, dtype }: Tensor, i: number): boolean =>
      dtype === old[i]?.dtype && sameShape(shape.with(-2, 0), old[i].shape.with(-2, 0));
    const alike = fresh.every(continues);
    if (!alike && !isFirst) {
      const [keys, values] = old.map(({ shape }) => formatShape(shape.with(-2, fresh[0].size(-2))));
      const expected = `${old[0].dtype} keys ${keys} and values ${values} until it is reset`;
      throw badShape(owner, expected, ...fresh);
    }
    if (!alike || old[0].size(-2) < needed) {
      const room = Math.min(Math.max(2 ** Math.ceil(Math.log2(needed)), MIN_ROOM), this.maxLength);
      const grow = (): Tensor[] =>
        fresh.map(({ shape, dtype }, i) => {
          const store = zeros(shape.with(-2, room), { dtype });
          return alike ? writeTokens(store, old[i], 0) : store;
        });
      this.#stores = this.#isLocal() ? grow() : untraced(grow);
    }
    guard(() => this.#stores);
  }

  /** A mask over the whole room, which also hides from each query the keys after its `last`. */
  #limit(mask: Tensor | null | undefined, last: Tensor): Tensor {
    const room = this.#stores[0].size(-2);
    const visible = arange(room, { dtype: "int32" }).le(last.unsqueeze(-1));
    return mask
      ? withWidth(mask, room).where(visible, mask.dtype === "bool" ? false : -Infinity)
      : visible;
  }
}
