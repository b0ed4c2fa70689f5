// Elementwise functions and programs as plain loops.

import { isFloat, isInteger } from "../../kernels/base/dtype";
import { liveSteps, type ElementwiseFunction, type Program } from "../../kernels/elementwise";
import { broadcastLoops, withExactBools } from "../../kernels/native/lower/elementwise";
import { stridesOf } from "../../kernels/base/shape";
import { KERNELS, readSource, SUPPORT } from "./sources";
import type { Operand, Step } from "./step";
import { cTypes, doubleLiteral, indent } from "./syntax";

/** Loops over the outputs, around what `inner` makes of the offset of each input and of theirs. */
function loopNest(
  inputs: readonly Operand[],
  outputs: readonly Operand[],
  advance: string,
  inner: (reads: { offset: string; moves: boolean }[], offset: string, left: string) => string[],
): string {
  const { shape, strides } = broadcastLoops(inputs, outputs[0].shape);
  const last = shape.length - 1;
  const counter = (dim: number): string => (dim === last ? "i" : `i${dim}`);
  const offsetOf = (steps: readonly number[]): string =>
    steps
      .flatMap((step, dim) => (step === 0 ? [] : counter(dim) + (step > 1 ? ` * ${step}` : "")))
      .join(" + ") || "0";
  const reads = strides.map((steps) => ({ offset: offsetOf(steps), moves: steps[last] !== 0 }));
  const loops = shape.reduceRight(
    (body, size, dim) => {
      const [i, next] = [counter(dim), dim === last ? advance : `${counter(dim)}++`];
      return `for (gs_int ${i} = 0; ${i} < ${size}; ${next}) {\n${indent(body)}\n}`;
    },
    inner(reads, offsetOf(stridesOf(shape)), `${shape[last]} - i`).join("\n"),
  );
  const pointers = [
    ...inputs.map(({ dtype, pointer }, i) => `const ${cTypes[dtype]} *x${i} = ${pointer};`),
    ...outputs.map(({ dtype, pointer }, i) => `${cTypes[dtype]} *out${i} = ${pointer};`),
  ];
  const declared = pointers.filter(
    (line, i) => i >= inputs.length || RegExp(`\\bx${i}\\b`).test(loops),
  );
  return [...declared, loops, "return GS_OK;"].join("\n");
}

function substitute(formula: string, operands: readonly string[]): string {
  return formula.replace(/\b[abc]\b/g, (letter) => operands["abc".indexOf(letter)]);
}

/** The formula that functions.h gives a function, in the vectors `a`, `b` and `c`. */
function vectorFormula(name: ElementwiseFunction): string {
  const rest = readSource(`${KERNELS}/functions.h`).split(` X(${name}, `)[1];
  let end = 0;
  for (let depth = 1; depth > 0; end++)
    depth += Number(rest[end] === "(") - Number(rest[end] === ")");
  return rest.slice(0, end - 1);
}

export function programLoop(
  { steps, results }: Program,
  inputs: readonly Operand[],
  outputs: readonly Operand[],
): Step {
  const needed = liveSteps({ steps, results });
  const suffix = ({ dtype }: Operand): string => (dtype === "bool" ? "bools" : "n");
  const body = loopNest(inputs, outputs, "i += LANES", (reads, offset, left) => {
    const values = steps.map((step) => {
      if (step.op === "constant") return `v_set((real)${doubleLiteral(step.value)})`;
      if (step.op !== "input") {
        const operands = step.args.map((arg) => `t${arg}`);
        // A cast to bool becomes a comparison with zero.
        return substitute(vectorFormula(withExactBools(steps, step)), [...operands, "v_zero()"]);
      }
      const [array, { offset: at, moves }] = [`x${step.index}`, reads[step.index]];
      if (!moves) return `v_set(${array}[${at}])`;
      return `v_load_${suffix(inputs[step.index])}(${array} + ${at}, ${left})`;
    });
    return [
      ...values.flatMap((value, i) => (needed.has(i) ? `const vec t${i} = ${value};` : [])),
      ...outputs.map(
        (y, i) => `v_store_${suffix(y)}(out${i} + ${offset}, t${results[i]}, ${left});`,
      ),
    ];
  });
  const real = [...steps, ...inputs].find(({ dtype }) => isFloat(dtype))?.dtype;
  return { body, files: [`${SUPPORT}/loops.h`], real };
}

/** Arithmetic is unsigned, where wrapping around is defined. The store narrows the result. */
const integerFormulas: Readonly<Record<string, string>> = {
  neg: "-(uint64_t)a",
  abs: "a < 0 ? -(uint64_t)a : (uint64_t)a",
  sign: "(a > 0) - (a < 0)",
  floor: "a",
  ceil: "a",
  round: "a",
  trunc: "a",
  relu: "greatest(a, 0)",
  add: "(uint64_t)a + (uint64_t)b",
  sub: "(uint64_t)a - (uint64_t)b",
  mul: "(uint64_t)a * (uint64_t)b",
  div: "b == -1 ? -(uint64_t)a : (uint64_t)(a / b)",
  fmod: "b == -1 ? 0 : a % b",
  pow: "integer_power(a, b)",
  maximum: "greatest(a, b)",
  minimum: "least(a, b)",
  eq: "a == b",
  ne: "a != b",
  lt: "a < b",
  le: "a <= b",
  gt: "a > b",
  ge: "a >= b",
  where: "a ? b : c",
};

function integerLoop(name: string, inputs: readonly Operand[], y: Operand): Step {
  const body = loopNest(inputs, [y], "i++", (reads, offset) => [
    ...reads.map((read, i) => `const int64_t ${"abc"[i]} = x${i}[${read.offset}];`),
    ...(name === "div" || name === "fmod" ? ["if (b == 0) return GS_BAD_VALUE;"] : []),
    `out0[${offset}] = (${cTypes[y.dtype]})(${integerFormulas[name]});`,
  ]);
  return { body, files: [`${SUPPORT}/loops.h`] };
}

export function functionLoop(name: string, inputs: readonly Operand[], y: Operand): Step {
  if (isInteger(inputs[inputs.length - 1].dtype)) return integerLoop(name, inputs, y);
  const loads = inputs.map(({ dtype }, index) => ({ op: "input" as const, dtype, index }));
  const call = { op: name as ElementwiseFunction, dtype: y.dtype, args: [...inputs.keys()] };
  return programLoop({ steps: [...loads, call], results: [loads.length] }, inputs, [y]);
}
