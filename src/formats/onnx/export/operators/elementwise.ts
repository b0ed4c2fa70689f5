// Arithmetic, comparisons and functions of single elements.

import { replayProgram, where } from "../../../../../autograd";
import { isFloat } from "../../../../../kernels/base/dtype";
import { translation, type Translation, type Translations, type Write } from "../call";
import { resolved } from "../writer";
import { doubles } from "./doubles";
import { direct, isFloat32, narrowed, numberIn, unchanged, widened } from "./shared";

/** @param logical The operator that it is on `bool`. */
function arithmetic(type: string, logical?: string): Write {
  return ({ inputs, outputs: [y] }, graph) => {
    if (logical && y.dtype === "bool") return graph.add(logical, inputs);
    const operands = inputs.map((input) => widened(graph, input));
    return narrowed(graph, graph.add(type, operands, type === "Mod" ? { fmod: 1 } : {}), y);
  };
}

function comparison(type: string): Write {
  return ({ inputs }, graph) =>
    graph.add(
      type,
      inputs.map((input) => widened(graph, input)),
    );
}

function equality(negated: boolean): Write {
  return ({ inputs: [a, b] }, graph) => {
    if (negated && isFloat(a.dtype) && resolved(a) === resolved(b)) return graph.add("IsNaN", [a]);
    if (a.dtype === "bool") {
      if (b.dims.length === 0 && numberIn(b) === 0) return negated ? a : graph.add("Not", [a]);
      return graph.add(negated ? "Xor" : "Equal", [a, b]);
    }
    const equal = graph.add("Equal", [widened(graph, a), widened(graph, b)]);
    return negated ? graph.add("Not", [equal]) : equal;
  };
}

function rounding(type: string): Write {
  return ({ inputs: [x] }, graph) => (isFloat(x.dtype) ? graph.add(type, [x]) : x);
}

function namesake(type: string): Translation {
  const formula = doubles[type.toLowerCase()];
  if (!formula) return direct(type);
  return {
    ...direct(type),
    when: isFloat32,
    lower: ([x]) => (x.dtype === "float64" ? formula(x) : undefined),
  };
}

// prettier-ignore
const namesakes = [
  "Exp", "Log", "Sqrt", "Erf", "Sin", "Cos", "Tan", "Asin", "Acos", "Atan",
  "Sinh", "Cosh", "Tanh", "Asinh", "Acosh", "Atanh", "Sigmoid",
] as const;

export const elementwise = {
  ...(Object.fromEntries(namesakes.map((type) => [type.toLowerCase(), namesake(type)])) as Record<
    Lowercase<(typeof namesakes)[number]>,
    Translation
  >),
  // These two keep their accuracy near 0, which `exp(x) - 1` and `log(1 + x)` would lose.
  expm1: { lower: ([x]) => x.mul(0.5).tanh().mul(x.exp().add(1)) },
  log1p: {
    lower: ([x]) => {
      const sum = x.add(1);
      return x.where(sum.eq(1).logicalOr(x.eq(Infinity)), sum.log().mul(x.div(sum.sub(1))));
    },
  },

  neg: arithmetic("Neg"),
  abs: arithmetic("Abs"),
  sign: arithmetic("Sign"),
  floor: rounding("Floor"),
  ceil: rounding("Ceil"),
  round: rounding("Round"),
  trunc: { lower: ([x]) => (isFloat(x.dtype) ? x.ceil().where(x.lt(0), x.floor()) : x.clone()) },

  add: arithmetic("Add", "Or"),
  sub: arithmetic("Sub"),
  mul: arithmetic("Mul", "And"),
  div: arithmetic("Div"),
  fmod: arithmetic("Mod"),
  pow: arithmetic("Pow"),
  maximum: arithmetic("Max", "Or"),
  minimum: arithmetic("Min", "And"),
  atan2: {
    lower: ([y, x]) => {
      // The reciprocal tells -0 from 0.
      const [below, left] = [y, x].map((each) => each.lt(0).logicalOr(each.reciprocal().lt(0)));
      const slope = y.div(x).abs().where(y.abs().ne(x.abs()), y.ne(0));
      const angle = where(left, slope.atan().neg().add(Math.PI), slope.atan());
      return angle.neg().where(below, angle);
    },
  },

  eq: equality(false),
  ne: equality(true),
  lt: comparison("Less"),
  le: comparison("LessOrEqual"),
  gt: comparison("Greater"),
  ge: comparison("GreaterOrEqual"),

  where: ({ inputs: [condition, a, b] }, graph) =>
    narrowed(graph, graph.add("Where", [condition, widened(graph, a), widened(graph, b)]), a),
  cast: ({ inputs: [x], outputs: [y] }, graph) => graph.cast(x, y.dtype),
  clamp: translation<{ hasMin: boolean }>({
    when: ({ inputs: [x, ...bounds] }) =>
      isFloat(x.dtype) && bounds.length > 0 && bounds.every(({ dims }) => dims.length === 0),
    write: ({ inputs: [x, ...bounds], attrs }, graph) => {
      // A bound that is left out would be the largest finite number.
      const [min, max] = attrs.hasMin ? bounds : [graph.scalar(-Infinity, x.dtype), ...bounds];
      return graph.add("Clip", [x, min, max ?? graph.scalar(Infinity, x.dtype)]);
    },
  }),
  fused: {
    lower: (inputs, { program }) => replayProgram(program, inputs),
  },

  clone: unchanged,
  detach: unchanged,
  customGradient: unchanged,
  barrier: unchanged,
} satisfies Translations;
