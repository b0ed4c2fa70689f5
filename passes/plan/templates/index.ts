// Optimizing a graph once for many sizes of its inputs.
//
// Two traces of one structure show which sizes vary, and which of those are always equal. If the passes
// make the same of both, a third trace in which the same sizes are equal needs only its own filled in.
// That holds because a pass may rely on two sizes being equal, but never on one being the smaller.

import { sameShape } from "../../../kernels/base/shape";
import type { Graph } from "../../graph/graph";
import type { Source } from "../../graph/ir";
import { changesFrom, outlineOf } from "../../graph/outline";
import { TraceCache } from "../../trace/cache";
import { hiding, varyingConstants } from "./hiding";
import { templateOf, type Sample } from "./template";

const MAX_SAMPLES = 16;

/** `optimize`, which from the third or fourth size of a graph on only fills in a template. */
export function withTemplates(
  optimize: (graph: Graph) => Graph,
  /** Whatever else decides what `optimize` does. */
  settingsOf: (graph: Graph) => unknown[],
): (graph: Graph) => Graph {
  const samples = new TraceCache<Sample>(MAX_SAMPLES);
  return (traced) => {
    const { structure, sizes } = outlineOf(traced);
    const key = settingsOf(traced).concat(structure);
    const differsOnly = (sample: Sample, isAllowed: (source: Source) => boolean): boolean =>
      sample.changes(traced.sources).every(isAllowed);

    let filled: Graph | undefined;
    samples.find(key, (sample) => {
      const isAlike = differsOnly(sample, ({ name }) => sample.hidden.has(name));
      filled = isAlike ? sample.template?.apply(traced, sizes) : undefined;
      return filled !== undefined;
    });
    if (filled) return filled;

    const last = samples.find(
      key,
      (sample) =>
        !sameShape(sample.sizes, sizes) && differsOnly(sample, ({ kind }) => kind === "constant"),
    );
    const hidden = new Set(last && [...last.hidden, ...varyingConstants(traced, last)]);
    const optimized = optimize(hiding(traced, hidden));
    const changes = changesFrom(traced.sources);
    const sample: Sample = { key, traced, sizes, changes, hidden, optimized };
    sample.template = last && templateOf(sample, last);
    samples.add(sample, last?.template ? undefined : last);
    return optimized;
  };
}
