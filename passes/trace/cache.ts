// The one cache of traces. An entry serves a call that has its key, for as long as its guards hold.

export interface Cached {
  /** Everything about the arguments that decides the trace. */
  readonly key: readonly unknown[];
  /** About how much memory it holds. */
  readonly bytes?: number;
}

/** Without a capacity, a cache keeps this many entries, and more while they are small. */
const ALWAYS_KEPT = 16;
const MAX_KEPT = 128;
const MAX_BYTES = 24 * 2 ** 20;

export function sameKey(a: readonly unknown[], b: readonly unknown[]): boolean {
  if (a.length !== b.length) return false;
  for (let i = 0; i < a.length; i++) if (!Object.is(a[i], b[i])) return false;
  return true;
}

export class TraceCache<Entry extends Cached> {
  /** The most recently used comes first. */
  private readonly entries: Entry[] = [];

  constructor(private readonly capacity?: number) {}

  get latest(): Entry | undefined {
    return this.entries.at(0);
  }

  /** The entry for `key` that `fits`. It becomes the most recently used. */
  find(key: readonly unknown[], fits: (entry: Entry) => boolean): Entry | undefined {
    const { entries } = this;
    const position = entries.findIndex((entry) => sameKey(entry.key, key) && fits(entry));
    if (position > 0) entries.unshift(...entries.splice(position, 1));
    return position < 0 ? undefined : entries[0];
  }

  private room(): number {
    let total = 0;
    const fitting = this.entries.findIndex(({ bytes = 0 }) => (total += bytes) > MAX_BYTES);
    return fitting < 0 ? MAX_KEPT : Math.max(fitting, ALWAYS_KEPT);
  }

  /** Adds `entry` in place of `stale`, or else of the least recently used if there is no room. */
  add(entry: Entry, stale?: Entry): Entry {
    const { entries } = this;
    if (stale && entries.includes(stale)) entries.splice(entries.indexOf(stale), 1);
    entries.length = Math.min(entries.unshift(entry), this.capacity ?? this.room());
    return entry;
  }
}
