// The one workspace: the planner's blocks, and the scratch of each kernel in what they leave free.

import { bytesPerElement } from "../../kernels/base/dtype";
import { byteSizeOf } from "../../kernels/base/shape";
import { lookUp } from "../../passes/graph/ir";
import { pack, type Block } from "../../passes/plan/arena";
import { ALIGNMENT, type Home, type Layout } from "../../passes/plan/memory";

export interface Region {
  readonly offset: number;
  readonly bytes: number;
}

export interface Workspace {
  readonly bytes: number;
  readonly homes: ReadonlyMap<string, Home>;
  /** For each node of the layout. */
  readonly scratch: readonly Region[];
}

const overlap = (a: Block, b: Block): boolean => a.first <= b.last && b.first <= a.last;

/** Blocks that can live in one of the caller's outputs, before its result is written there. */
function borrowers({ nodes, values, homes, blocks, results }: Layout): Map<Block, Home> {
  const widths = new Map<Block, number>();
  for (const [name, block] of blocks)
    widths.set(block, bytesPerElement(lookUp(values, name).dtype));
  const largestFirst = [...widths].sort(([a], [b]) => b.bytes - a.bytes || b.last - a.last);
  const lent = new Map<Block, Home>();
  nodes.forEach(({ outputs }, step) => {
    for (const home of outputs.map(({ name }) => lookUp(homes, name))) {
      if (!("result" in home)) continue;
      const result = results[home.result];
      const guests: Block[] = [];
      for (const [block, width] of largestFirst) {
        const fits = block.bytes <= byteSizeOf(result) && width <= bytesPerElement(result.dtype);
        if (!fits || block.last >= step || lent.has(block)) continue;
        if (guests.some((guest) => overlap(guest, block))) continue;
        guests.push(block);
        lent.set(block, home);
      }
    }
  });
  return lent;
}

/** The longest run of the first `bytes` that none of `taken` is in. */
function largestGap(taken: readonly Region[], bytes: number): Region {
  let [best, start] = [{ offset: 0, bytes: 0 }, 0];
  for (const next of [...taken, { offset: bytes, bytes: 0 }].sort((a, b) => a.offset - b.offset)) {
    if (next.offset - start > best.bytes) best = { offset: start, bytes: next.offset - start };
    start = Math.max(start, next.offset + next.bytes);
  }
  return best;
}

/** `needs` is the least scratch for each node. A kernel gets all that is free while it runs. */
export function planWorkspace(layout: Layout, needs: readonly number[]): Workspace {
  const scratch = needs.flatMap((bytes, step) =>
    bytes > 0 ? { bytes, first: step, last: step } : [],
  );
  const [own, shared] = [new Map<Block, Home>(), borrowers(layout)].map((lent) => {
    const kept = [...new Set(layout.blocks.values())].filter((block) => !lent.has(block));
    return { lent, kept, ...pack([...kept, ...scratch], needs.length) };
  });
  const { lent, kept, offsets, arenaBytes } = shared.arenaBytes < own.arenaBytes ? shared : own;

  // A view has the very home of the value that it shares memory with.
  const moved = new Map<Home, Home>();
  for (const [name, block] of layout.blocks)
    moved.set(lookUp(layout.homes, name), lent.get(block) ?? { offset: offsets.get(block) ?? 0 });
  const taken = needs.map((): Region[] => []);
  for (const block of kept) {
    const region = { offset: offsets.get(block) ?? 0, bytes: block.bytes };
    for (let step = block.first; step <= block.last && block.bytes > 0; step++)
      taken[step].push(region);
  }
  return {
    bytes: Math.max(arenaBytes, ALIGNMENT),
    homes: new Map([...layout.homes].map(([name, home]) => [name, moved.get(home) ?? home])),
    scratch: taken.map((regions, step) => largestGap(regions, needs[step] > 0 ? arenaBytes : 0)),
  };
}
