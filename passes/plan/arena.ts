// Packing blocks with known lifetimes into as little memory as possible.

/** Memory that is needed from step `first` to step `last`, inclusive. */
export interface Block {
  readonly bytes: number;
  readonly first: number;
  readonly last: number;
}

/** Disjoint ranges of addresses in order, as start, end, start, end and so on. Neighbours merge. */
type Ranges = number[];

function insertRange(ranges: Ranges, start: number, end: number): void {
  let low = 0;
  let high = ranges.length / 2;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (ranges[2 * middle + 1] < start) low = middle + 1;
    else high = middle;
  }
  let stop = 2 * low;
  while (stop < ranges.length && ranges[stop] <= end) stop += 2;
  if (stop === 2 * low) return void ranges.splice(stop, 0, start, end);
  ranges[2 * low + 1] = Math.max(end, ranges[stop - 1]);
  ranges[2 * low] = Math.min(start, ranges[2 * low]);
  if (stop > 2 * low + 2) ranges.splice(2 * low + 2, stop - 2 * low - 2);
}

/**
 * The addresses in use at each step, as a segment tree. Merged ranges keep its lists short, so placing
 * a block costs about the same however many others are alive with it.
 */
class Occupancy {
  /** For each span of steps, what is used during all of it, and during any of it. */
  private readonly throughout: Ranges[] = [];
  private readonly sometime: Ranges[] = [];

  constructor(private readonly steps: number) {
    for (let i = 0; i < 4 * steps; i++) {
      this.throughout.push([]);
      this.sometime.push([]);
    }
  }

  private visit(
    block: Block,
    act: (span: number, covered: boolean) => void,
    span = 1,
    low = 0,
    high = this.steps - 1,
  ): void {
    if (block.last < low || high < block.first) return;
    const covered = block.first <= low && high <= block.last;
    act(span, covered);
    if (covered) return;
    const middle = (low + high) >> 1;
    this.visit(block, act, 2 * span, low, middle);
    this.visit(block, act, 2 * span + 1, middle + 1, high);
  }

  /** Takes the lowest address at which `block` fits. */
  place(block: Block): number {
    const lists: Ranges[] = [];
    this.visit(block, (span, covered) => {
      const ranges = (covered ? this.sometime : this.throughout)[span];
      if (ranges.length > 0) lists.push(ranges);
    });
    const next = lists.map(() => 0);
    let offset = 0;
    for (let moved = true; moved;) {
      moved = false;
      lists.forEach((ranges, i) => {
        for (; next[i] < ranges.length && ranges[next[i]] < offset + block.bytes; next[i] += 2) {
          moved ||= ranges[next[i] + 1] > offset;
          offset = Math.max(offset, ranges[next[i] + 1]);
        }
      });
    }
    this.visit(block, (span, covered) => {
      insertRange(this.sometime[span], offset, offset + block.bytes);
      if (covered) insertRange(this.throughout[span], offset, offset + block.bytes);
    });
    return offset;
  }
}

/** The most bytes that are alive at one step: the least that any arena needs. */
export function peakOf(blocks: readonly Block[], steps: number): number {
  const changes = new Float64Array(steps + 1);
  for (const { bytes, first, last } of blocks) {
    changes[first] += bytes;
    changes[last + 1] -= bytes;
  }
  let [live, peak] = [0, 0];
  for (const change of changes) peak = Math.max(peak, (live += change));
  return peak;
}

const lifetime = ({ first, last }: Block): number => last - first + 1;

/** No one order is best for every graph. They are tried in turn until one wastes little. */
const orders: readonly ((a: Block, b: Block) => number)[] = [
  (a, b) => b.bytes - a.bytes || lifetime(b) - lifetime(a),
  (a, b) => lifetime(b) - lifetime(a) || b.bytes - a.bytes,
  (a, b) => b.bytes * lifetime(b) - a.bytes * lifetime(a),
  (a, b) => b.bytes - a.bytes || a.first - b.first,
  (a, b) => b.last - a.last || b.bytes - a.bytes,
];
const GOOD_ENOUGH = 1.03;
/** Above this, they are all tried again with the blocks that stuck out placed earlier. */
const TOLERABLE = 1.1;
const MAX_ROUNDS = 10;

export interface Packing<Packed> {
  readonly offsets: ReadonlyMap<Packed, number>;
  readonly arenaBytes: number;
  readonly peakBytes: number;
}

/** Places the blocks in the order given. */
function packInOrder<Packed extends Block>(
  blocks: readonly Packed[],
  steps: number,
): Omit<Packing<Packed>, "peakBytes"> {
  const occupancy = new Occupancy(steps);
  const offsets = new Map<Packed, number>();
  let arenaBytes = 0;
  for (const block of blocks) {
    const offset = block.bytes > 0 ? occupancy.place(block) : 0;
    offsets.set(block, offset);
    arenaBytes = Math.max(arenaBytes, offset + block.bytes);
  }
  return { offsets, arenaBytes };
}

/** The order of `offsets` again, with each block that ends above `limit` twice as early. */
function promoted<Packed extends Block>(
  offsets: ReadonlyMap<Packed, number>,
  limit: number,
): Packed[] {
  return [...offsets]
    .map(([block, offset], i) => ({
      block,
      rank: offset + block.bytes > limit ? (i - 1.5) / 2 : i,
    }))
    .sort((a, b) => a.rank - b.rank)
    .map(({ block }) => block);
}

/** Gives each block an offset, so that no two that are alive together overlap. */
export function pack<Packed extends Block>(
  blocks: readonly Packed[],
  steps: number,
): Packing<Packed> {
  const peakBytes = peakOf(blocks, steps);
  let best = { offsets: new Map() as ReadonlyMap<Packed, number>, arenaBytes: Infinity };
  const attempts = orders.map((order) => blocks.toSorted(order));
  for (let round = 0; round < MAX_ROUNDS && best.arenaBytes > TOLERABLE * peakBytes; round++) {
    for (const [i, attempt] of attempts.entries()) {
      const packing = packInOrder(attempt, steps);
      if (packing.arenaBytes < best.arenaBytes) best = packing;
      if (best.arenaBytes <= GOOD_ENOUGH * peakBytes) break;
      attempts[i] = promoted(packing.offsets, GOOD_ENOUGH * peakBytes);
    }
  }
  return { ...best, peakBytes };
}
