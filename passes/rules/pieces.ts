// Joining the gradients of a tensor's pieces. Each comes padded with zeros to the size of the whole,
// and their sum would pass over the whole once for every piece.

import { apply, cat, ops, type Tensor } from "../../autograd";
import { sameShape } from "../../kernels/base/shape";
import type { Node } from "../graph/ir";
import type { Rewriter } from "../graph/rewrite";
import { soleProducer } from "./match";

/** A `cat` grows to this many parts before it becomes a part itself, which keeps the pass linear. */
const MAX_PARTS = 64;

/** The value `name`, placed at `starts` in a larger tensor of zeros. */
interface Piece {
  readonly name: string;
  readonly starts: readonly number[];
}

function pieceOf(name: string, context: Rewriter): Piece | undefined {
  const pad = soleProducer(name, ["pad"], context);
  if (!pad) return undefined;
  const { starts, steps, value } = pad.attrs;
  const isPlain = value === 0 && steps.every((step) => step === 1);
  return isPlain ? { name: pad.inputs[0], starts } : undefined;
}

/** The dimension along which `second` starts where `first` ends, or -1. */
function seamOf(first: Piece, second: Piece, context: Rewriter): number {
  const [a, b] = [first, second].map(({ name }) => context.value(name).shape);
  return a.findIndex(
    (size, dim) =>
      ops.sameExcept(a, b, dim) &&
      sameShape(second.starts, first.starts.with(dim, first.starts[dim] + size)),
  );
}

function partsOf({ name }: Piece, dim: number, context: Rewriter): readonly string[] {
  const joined = soleProducer(name, ["cat"], context);
  return joined?.attrs.dim === dim && joined.inputs.length < MAX_PARTS ? joined.inputs : [name];
}

/** The rule for a sum of two pieces that lie side by side. */
export function joinPieces(node: Node, context: Rewriter): Tensor | undefined {
  const { shape } = node.outputs[0];
  const [a, b] = node.inputs.map((name) =>
    sameShape(context.value(name).shape, shape) ? pieceOf(name, context) : undefined,
  );
  if (!a || !b) return undefined;
  const pair = seamOf(a, b, context) >= 0 ? [a, b] : [b, a];
  const dim = seamOf(pair[0], pair[1], context);
  if (dim < 0) return undefined;
  const parts = pair.flatMap((piece) => partsOf(piece, dim, context));
  const joined = cat(context.tensors(parts), dim);
  if (sameShape(joined.shape, shape)) return joined;
  const steps = shape.map(() => 1);
  return apply(ops.pad, [joined], { starts: pair[0].starts, steps, shape, value: 0 });
}

/** The value that `parts` are the slices of, if they follow each other along `dim` and cover it. */
export function wholeOf(
  parts: readonly string[],
  dim: number,
  context: Rewriter,
): string | undefined {
  const whole = context.producer(parts[0])?.inputs[0];
  if (whole === undefined) return undefined;
  const { shape } = context.value(whole);
  let end = 0;
  for (const part of parts) {
    const slice = context.producer(part);
    if (slice?.op !== "slice" || slice.inputs[0] !== whole) return undefined;
    const { starts, steps, shape: box } = slice.attrs;
    const isNext = starts[dim] === end && steps.every((step) => step === 1);
    if (!isNext || !ops.sameExcept(box, shape, dim)) return undefined;
    end += box[dim];
  }
  return end === shape[dim] ? whole : undefined;
}
