// The order of a program's one file.

import { buildsOf, sharedFiles, type NamedStep } from "./builds";
import { declarationsOf, entryPointsOf, mainOf, type Signature } from "./interface";
import { inlined, SUPPORT } from "./sources";
import type { Choice } from "./targets";
import { declareWeight, defineWeight, type Embedding, type Weight } from "./weights";

export interface Contents extends Signature {
  readonly steps: readonly NamedStep[];
  readonly weights: readonly Weight[];
  readonly choice: Choice;
  readonly align: number;
  /** Whether the inputs are all read before the first output is written. */
  readonly mayOverlap: boolean;
}

export interface Form {
  readonly main: boolean;
  readonly embedding: Embedding;
}

/** The values of the weights come last, so that the code is not behind megabytes of them. */
export function* sourceOf(contents: Contents, { main, embedding }: Form): Iterable<Uint8Array> {
  const { prefix, steps, weights, choice, align, mayOverlap } = contents;
  const parts = [
    `// ${prefix}, compiled by gradsmith. Search for "The model" to find its steps.`,
    "// It is C11 for gcc or clang, and needs only libm: cc -std=c11 -O2 -fno-math-errno FILE -lm\n",
    `#define GS_ALIGNMENT ${Math.max(align, 8)}\n`,
    ...(main ? ["#include <stdio.h>"] : []),
    inlined(sharedFiles),
    declarationsOf(contents),
    ...weights.map((weight) => declareWeight(weight, embedding)),
    `\n${buildsOf(steps, choice)}`,
    entryPointsOf(contents, mayOverlap),
    ...(main ? [inlined([`${SUPPORT}/serve.h`]), mainOf(contents)] : []),
  ];
  yield Buffer.from(parts.join("\n"));
  for (const weight of weights) yield* defineWeight(weight, embedding);
}
