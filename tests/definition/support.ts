// Short ways to write definitions, and to check what they build or why they do not.

import { nn, type Tensor } from "gradsmith";
import * as assert from "uvu/assert";

type Shape = (number | null)[];

/** A layer reads the one before it, or `x` if it is the first, unless it names its sources. */
export type Row = [name: string, type: string, attributes?: object, sources?: string[]];

export function define(shape: Shape, ...rows: Row[]): nn.Definition {
  return {
    version: 1,
    inputs: [{ name: "x", shape }],
    layers: rows.map(([name, type, attributes]) => ({ name, type, attributes: { ...attributes } })),
    connections: rows.flatMap(([to, , , sources], i) =>
      (sources ?? [rows[i - 1]?.[0] ?? "x"]).map((from) => ({ from, to })),
    ),
  };
}

export const build = (shape: Shape, ...rows: Row[]) => nn.fromDefinition(define(shape, ...rows));

/** Checks that the error has exactly one problem for each pattern. */
export function refuses(definition: unknown, ...patterns: RegExp[]) {
  try {
    nn.fromDefinition(definition as nn.Definition);
  } catch (error) {
    const { name, message, problems } = Object(error);
    assert.is(name, "DefinitionError", message);
    assert.is(problems.length, patterns.length, message);
    return patterns.forEach((pattern) => assert.match(message, pattern, message));
  }
  assert.unreachable(`expected the problems ${patterns}`);
}

export function near(actual: Tensor, expected: Tensor) {
  assert.equal(actual.shape, expected.shape);
  const error = actual.sub(expected).abs().div(expected.abs().add(1)).max().item();
  assert.ok(error < 1e-5, `off by ${error}`);
}
