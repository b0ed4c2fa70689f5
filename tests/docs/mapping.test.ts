// Every gradsmith name in the tables of docs/mapping.md exists, and every snippet there runs.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as gradsmith from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { ROOT } from "../support/process";

const test = suite("mapping");

const { nn, rand, tensor } = gradsmith;

/** The variables that the page introduces, made anew for each snippet. */
function variables() {
  const [x, y, w] = [rand([2, 2]), rand([2, 2]), rand([2, 2], { requiresGrad: true })];
  const layer = new nn.Linear(2, 2);
  const [mask, labels] = [x.gt(0.5), tensor([1n, 0n])];
  return {
    x,
    y,
    w,
    xs: [x, y],
    mask,
    rows: tensor([true, false]),
    labels,
    layer,
    model: new nn.Sequential(layer),
    loss: w.sum(),
  };
}

function faultOf(snippet: string): string | undefined {
  const scope = { ...gradsmith, ...variables() };
  try {
    const evaluate = new Function(...Object.keys(scope), `"use strict"; return (${snippet});`);
    const result = evaluate(...Object.values(scope));
    return result === undefined && !snippet.endsWith(")") ? `${snippet} is undefined` : undefined;
  } catch (error) {
    return `${snippet}: ${error}`;
  }
}

test("every snippet in a right-hand column runs", () => {
  const page = readFileSync(join(ROOT, "docs/mapping.md"), "utf8");
  const cells = [...page.matchAll(/^\|.*\|([^|\r\n]*)\|\r?$/gm)].map((match) => match[1]);
  const snippets = new Set(cells.flatMap((cell) => cell.split("`").filter((_, i) => i % 2 === 1)));
  assert.ok(snippets.size > 200, `found only ${snippets.size} snippets`);
  assert.equal([...snippets].map(faultOf).filter(Boolean), []);
});

test("a wrong name, method or option would be noticed", () => {
  for (const snippet of ["nn.Dense", "concat", "x.mm(y)", "x.sum(0, { keepdim: true })"]) {
    assert.ok(faultOf(snippet), snippet);
  }
});

test.run();
