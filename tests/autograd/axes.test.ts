// Holds each operator's description of its axes, and of its aliasing, to its reference kernel.

import fc from "fast-check";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import {
  applyAll,
  axesOf,
  cat,
  followAxis,
  fromValues,
  inferOutputs,
  opTable,
  stack,
  vmap,
  withShape,
  type AxisPath,
  type Op,
  type Tensor,
} from "../../autograd";
import { isFloat } from "../../kernels/base/dtype";
import { ArgumentError, IndexError } from "../../kernels/base/errors";
import { sizeOf } from "../../kernels/base/shape";
import { elementwiseFunctions } from "../../kernels/elementwise";
import { getBackend, setBackend } from "../../kernels/registry";
import { generators } from "../kernels/cases";
import { Draw } from "../kernels/draw";

const test = suite("axes of operators");

const backend = getBackend();
test.before(() => setBackend("reference"));
test.after(() => setBackend(backend as never));

interface Call {
  readonly op: Op;
  readonly inputs: Tensor[];
  readonly attrs: object;
  readonly outputs: Tensor[];
}

/** Views have no kernel, and so no generator of its cases. */
function viewCase(draw: Draw, name: string) {
  const x = draw.array(draw.shape(), "float32");
  const at = draw.int(0, x.shape.length);
  const merged = x.shape.toSpliced(at, 2, sizeOf(x.shape.slice(at, at + 2)));
  return { inputs: [x], outputs: [name === "reshape" ? { ...x, shape: merged } : x], attrs: {} };
}

/** A kernel reads these attributes off its output, which an operator has yet to make. */
function attrsOf({ name }: Op, attrs, inputs: Tensor[], { shape, dtype }): object {
  const shaped = /^(reshape|full|uniform|normal|expand|slice|pad|convGrad.*|avgPoolGrad)$/;
  return {
    ...attrs,
    ...(shaped.test(name) && { shape }),
    ...{ dtype, size: shape[attrs.dim], count: shape[attrs.dim] },
    keepDim: shape.length === inputs[0]?.ndim,
    dropout: 0,
  };
}

function drawCall(op: Op, draw: Draw): Call | undefined {
  const drawn = op.view ? viewCase(draw, op.name) : generators[op.name](draw);
  const inputs = drawn.inputs.map(({ values, shape, dtype }) => fromValues(values, shape, dtype));
  const attrs = attrsOf(op, drawn.attrs, inputs, drawn.outputs[0]);
  const { aliasing } = op;
  drawn.aliases?.forEach((input: number | undefined, output: number) => {
    if (input === undefined || aliasing === "elementwise") return;
    assert.is(aliasing[output], input, `${op.name} may write output ${output} over an input`);
  });
  // The reference kernels are slow, and larger cases would show no more.
  if (sizeOf(inferOutputs(op, inputs, attrs)[0].shape) > 2000) return undefined;
  try {
    return { op, inputs, attrs, outputs: applyAll(op, inputs, attrs) };
  } catch (error) {
    // Some cases have an index out of range or an integer divisor of 0.
    if (error instanceof IndexError || error instanceof ArgumentError) return undefined;
    throw error;
  }
}

function assertSame(actual: Tensor, expected: Tensor, what: string): void {
  assert.equal([actual.shape, actual.dtype], [expected.shape, expected.dtype], what);
  const agree = isFloat(actual.dtype)
    ? actual.allclose(expected, { rtol: 1e-6, atol: 1e-9, equalNan: true })
    : actual.equal(expected);
  assert.ok(agree, what);
}

/** Runs `check` on calls of every operator. Returns the names of those for which it never held. */
function forCalls(check: (call: Call, draw: Draw) => boolean): string[] {
  return Object.keys(generators)
    .concat("reshape", "detach", "customGradient")
    .filter((name) => {
      let checked = false;
      const property = fc.property(fc.gen(), (generate) => {
        const draw = Object.assign(new Draw(generate), { isLarge: false });
        const call = drawCall(opTable.get(name) as Op, draw);
        if (call && check(call, draw)) checked = true;
      });
      const isPlain = (elementwiseFunctions as readonly string[]).includes(name);
      const numRuns = Number(process.env.RUNS ?? (isPlain ? 4 : 16));
      fc.assert(property, { seed: 1, numRuns, endOnFailure: true, includeErrorInReport: true });
      return !checked;
    })
    .sort();
}

/** Every axis of an input that the operator does not mix. */
function pathsOf({ op, inputs, attrs, outputs }: Call): AxisPath[] {
  const axes = axesOf(op, inputs, attrs, outputs);
  const paths = inputs.flatMap(({ shape }, input) =>
    shape.flatMap(
      (_, dim) =>
        followAxis(
          axes,
          inputs.map((_x, i) => (i === input ? dim : undefined)),
        ) ?? [],
    ),
  );
  return [...new Map(paths.map((path) => [`${path.inputs}`, path])).values()];
}

/** The operator on `parts` of its inputs must give `length` entries of its outputs from `start` on. */
function assertPart(
  call: Call,
  path: AxisPath,
  parts: Tensor[],
  start: number,
  length: number,
  changes = {},
) {
  const { op, attrs, outputs } = call;
  const shape = outputs[0].shape.with(path.outputs[0], length);
  applyAll(op, parts, withShape({ ...attrs, ...changes }, shape)).forEach((y, i) => {
    const dim = path.outputs[i];
    if (dim >= 0)
      assertSame(y, outputs[i].narrow(dim, start, length), `${op.name} along ${path.inputs}`);
  });
}

const narrowed = (inputs: Tensor[], path: AxisPath, start: number, length: number) =>
  inputs.map((x, i) =>
    path.inputs[i] === undefined ? x : x.narrow(path.inputs[i], start, length),
  );

test("slicing an independent axis, or the start of a causal one, commutes with the operator", () => {
  const unchecked = forCalls((call, draw) => {
    const paths = pathsOf(call).filter(({ span }) => !span || span.kind === "causal");
    return (
      paths.filter((path) => {
        const size = Math.min(
          ...call.inputs.map(({ shape }, i) => shape[path.inputs[i]] ?? Infinity),
        );
        if (size === 0) return false;
        const start = path.span ? 0 : draw.int(0, size - 1);
        const length = draw.int(1, size - start);
        assertPart(call, path, narrowed(call.inputs, path, start, length), start, length);
        return true;
      }).length > 0
    );
  });
  assert.equal(unchecked, [
    "collective",
    "convGradWeight",
    "delay",
    "full",
    "normal",
    "packWeight",
    "uniform",
  ]);
});

test("a window reads its taps, and a box copies from its offsets", () => {
  const checked = new Set<string>();
  forCalls((call, draw) => {
    const { op, inputs, outputs } = call;
    for (const path of pathsOf(call)) {
      const {
        span,
        outputs: [dim],
      } = path;
      if (outputs[0].numel() === 0) continue;
      if (span?.kind === "window") {
        const at = draw.int(0, outputs[0].shape[dim] - 1);
        const [first, extent] = [
          at * span.stride - span.before,
          (span.taps - 1) * span.dilation + 1,
        ];
        const hasFill = span.fill !== undefined && isFloat(inputs[0].dtype);
        if (first + extent > inputs[0].shape[dim] || (first < 0 && !hasFill)) continue;
        const padding = inputs[0]
          .narrow(dim, 0, 1)
          .clone()
          .fill_(hasFill ? span.fill : 0);
        const padded = cat([...Array(span.before).fill(padding), inputs[0]], dim);
        const rest = narrowed(inputs.with(0, outputs[0]), path, at, 1).slice(1);
        const taps = padded.narrow(dim, first + span.before, extent);
        assertPart(call, path, [taps, ...rest], at, 1, span.unpadded);
      } else if (span?.kind === "box" && span.step === 1) {
        // Reversing what goes to the place of the last input must reverse that part of the output.
        const [offset, size] = [span.offsets.at(-1), inputs.at(-1).shape[dim]];
        const [from, to] = [Math.max(offset, 0), Math.min(offset + size, outputs[0].shape[dim])];
        const reversed = inputs.map((x, k) => {
          const order = Int32Array.from({ length: x.shape[dim] }, (_, i) => {
            const at = i + span.offsets[k];
            return at >= from && at < to ? from + to - 1 - at - span.offsets[k] : i;
          });
          return x.indexSelect(dim, fromValues(order, [order.length], "int32"));
        });
        const [y] = applyAll(op, reversed, call.attrs);
        const [actual, expected] = [y, outputs[0]].map((each) => each.narrow(dim, from, to - from));
        assertSame(actual.flip(dim), expected, op.name);
      } else continue;
      checked.add(op.name);
    }
    return true;
  });
  assert.equal(
    [...checked].sort().join(" "),
    "avgPool cat conv int8Conv maxPool pad slice sliceScatter",
  );
});

test("attributes follow a renumbering of the axes", () => {
  const unchecked = forCalls(({ op, inputs, attrs, outputs }, draw) => {
    const axes = axesOf(op, inputs, attrs, outputs);
    if (!axes.renumbered) return false;
    const rank = Math.max(inputs[0]?.ndim ?? 0, outputs[0].ndim);
    const order = draw.permutation(rank);
    const whole = (x: Tensor) => x.reshape([...Array(rank - x.ndim).fill(1), ...x.shape]);
    const moved = inputs.map((x, i) =>
      axes.inputs[i].leading === undefined ? x : whole(x).permute(order),
    );
    const { labels } = axes.outputs[0];
    const left = order
      .map((dim) => (labels.length < rank ? labels.indexOf(dim) : dim))
      .filter((dim) => dim >= 0);
    const expected = outputs.map((y) => y.permute(left));
    const renumbered = withShape({ ...attrs, ...axes.renumbered(order) }, expected[0].shape);
    applyAll(op, moved, renumbered).forEach((y, i) => assertSame(y, expected[i], op.name));
    return true;
  });
  for (const name of [
    "add",
    "fused",
    "pad",
    "cat",
    "sum",
    "argmax",
    "softmax",
    "gather",
    "permute",
  ])
    assert.not(unchecked.includes(name), name);
});

/** Another sample with the same elements, which keeps indices and variances in their ranges. */
const rolled = (x: Tensor, by: number): Tensor => x.flatten().roll(by, 0).reshape(x.shape);

test("vmap gives what a loop gives, whichever inputs vary, and along any axis", () => {
  const unchecked = forCalls(({ op, inputs, attrs }, draw) => {
    const chosen = draw.int(0, inputs.length - 1 + Number(inputs.length === 0));
    const dims = inputs.map((x, i) =>
      i === chosen || draw.bool() ? draw.int(0, x.ndim) : undefined,
    );
    const samples = [0, 1, 2].map((n) =>
      inputs.map((x, i) => (dims[i] === undefined ? x : rolled(x, n))),
    );
    const batch = inputs.map((x, i) =>
      dims[i] === undefined
        ? x
        : stack(
            samples.map((each) => each[i]),
            dims[i],
          ),
    );
    const looped = samples.map((each) => applyAll(op, each, attrs));
    vmap((each) => applyAll(op, each, attrs), batch, dims, 3).forEach((y, i) =>
      assertSame(y, stack(looped.map((each) => each[i])), `${op.name} along ${dims}`),
    );
    return true;
  });
  assert.equal(unchecked, []);
});

test.run();
