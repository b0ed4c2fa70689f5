// The one cache of traces. An entry serves a call that has its key, for as long as its guards hold.

export interface Cached {
  /** Everything about the arguments that decides the trace. */
  readonly key: readonly unknown[];
}

const hasKey = (entry: Cached, key: readonly unknown[]): boolean =>
  entry.key.length === key.length && entry.key.every((part, i) => Object.is(part, key[i]));

export class TraceCache<Entry extends Cached> {
  /** The most recently used comes first. */
  private readonly entries: Entry[] = [];

  constructor(private readonly capacity: number) {}

  get size(): number {
    return this.entries.length;
  }

  /** The entry for `key` that `fits`. It becomes the most recently used. */
  find(key: readonly unknown[], fits: (entry: Entry) => boolean): Entry | undefined {
    const { entries } = this;
    const position = entries.findIndex((entry) => hasKey(entry, key) && fits(entry));
    if (position > 0) entries.unshift(...entries.splice(position, 1));
    return position < 0 ? undefined : entries[0];
  }

  /** Adds `entry` in place of `stale`, or else of the least recently used if there is no room. */
  add(entry: Entry, stale?: Entry): Entry {
    const { entries } = this;
    if (stale && entries.includes(stale)) entries.splice(entries.indexOf(stale), 1);
    entries.length = Math.min(entries.unshift(entry), this.capacity);
    return entry;
  }
}
