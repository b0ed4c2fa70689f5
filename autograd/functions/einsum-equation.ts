// Reading the equation of an einsum.

import { ArgumentError, ShapeError } from "../../kernels/base/errors";
import { formatShape, type Shape } from "../../kernels/base/shape";
import { badArgument } from "../arguments/checks";

/** A letter, or for a dimension under an ellipsis its position from the right, such as "-1". */
export type Label = string;

export interface Equation {
  /** A label for each dimension of each operand. */
  readonly inputs: readonly (readonly Label[])[];
  readonly output: readonly Label[];
  /** The size of each label, after broadcasting. */
  readonly sizes: ReadonlyMap<Label, number>;
}

const TERM = /^[a-zA-Z]*(?:\.\.\.[a-zA-Z]*)?$/;

/** The labels of `term`, whose ellipsis, if any, stands for `hidden` dimensions. */
function labelsOf(term: string, hidden: number): Label[] {
  const [before, after] = term.split("...");
  if (after === undefined) return [...before];
  return [...before, ...Array.from({ length: hidden }, (_, i) => String(i - hidden)), ...after];
}

function sizesOf(
  owner: string,
  inputs: Equation["inputs"],
  shapes: readonly Shape[],
): Map<Label, number> {
  const sizes = new Map<Label, number>();
  inputs.forEach((labels, operand) => {
    const shape = shapes[operand];
    labels.forEach((label, dim) => {
      const [size, known] = [shape[dim], sizes.get(label) ?? 1];
      const own = shape[labels.indexOf(label)];
      if (size !== own || (size !== known && size !== 1 && known !== 1)) {
        const name = label.startsWith("-") ? `dimension ${label} of "..."` : `"${label}"`;
        throw new ShapeError(
          `${owner} expects one size for ${name}, got ${size === own ? known : own} and ${size} ` +
            `in tensors of shapes ${shapes.map(formatShape).join(" and ")}.`,
        );
      }
      if (known === 1) sizes.set(label, size);
    });
  });
  return sizes;
}

/** Without an arrow, the output has the ellipsis, then each letter that occurs once, in order. */
function implicitOutput(terms: readonly string[]): string {
  const letters = [...terms.join("").replaceAll(".", "")];
  const once = letters.filter((letter) => letters.indexOf(letter) === letters.lastIndexOf(letter));
  return `...${once.sort().join("")}`;
}

export function parseEquation(equation: string, shapes: readonly Shape[]): Equation {
  const sides = typeof equation === "string" ? equation.replace(/\s/g, "").split("->") : [];
  const terms = sides[0]?.split(",") ?? [];
  const result = sides[1] ?? implicitOutput(terms);
  if (sides.length < 1 || sides.length > 2 || ![...terms, result].every((t) => TERM.test(t))) {
    throw badArgument("einsum", 'an equation of letters, such as "...ij,jk->...ik"', equation);
  }
  const owner = `einsum "${equation}"`;
  if (terms.length !== shapes.length) {
    throw new ArgumentError(`${owner} expects ${terms.length} tensors, got ${shapes.length}.`);
  }
  const hidden = terms.map((term, i) => shapes[i].length - term.replace("...", "").length);
  const inputs = terms.map((term, i) => {
    if (hidden[i] === 0 || (hidden[i] > 0 && term.includes("..."))) {
      return labelsOf(term, hidden[i]);
    }
    throw new ShapeError(
      `${owner} expects tensor ${i} to have the dimensions "${term}", got the shape ` +
        `${formatShape(shapes[i])}.`,
    );
  });
  const sizes = sizesOf(owner, inputs, shapes);
  const output = labelsOf(result, Math.max(...hidden));
  const misfit = output.find((label, i) => !sizes.has(label) || output.indexOf(label) !== i);
  if (misfit === undefined) return { inputs, output, sizes };
  const fault = sizes.has(misfit) ? "twice in its output" : "in its output, but in no input";
  throw new ArgumentError(`${owner} has "${misfit}" ${fault}.`);
}
