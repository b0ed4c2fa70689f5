// Each call that the fixtures hold is refused once an unknown option follows it, however far behind.

import { readdirSync } from "node:fs";
import { join } from "node:path";
import * as gradsmith from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { loadFixture, type Sample } from "./harness/fixture";

const test = suite("unknown options");

const { F, nn, Tensor } = gradsmith;
const FOLDER = join(__dirname, "../fixtures/pytorch");

type Call = [title: string, run: (...args: unknown[]) => unknown, args: unknown[]];

function callsOf(name: string, { args, layer }: Sample): Call[] {
  if (layer) {
    const make = (...given: unknown[]) => new nn[name](...given);
    const forward = (...given: unknown[]) => make(...layer.args).forward(...given);
    return [
      [`new ${name}`, make, layer.args],
      [`${name}.forward`, forward, args],
    ];
  }
  return [
    [`x.${name}`, (x, ...rest) => Tensor.prototype[name].call(x, ...rest), args],
    [`F.${name}`, F[name], args],
    [name, gradsmith[name], args],
  ];
}

function succeeds(run: Call[1], args: unknown[]): boolean {
  try {
    run(...args);
    return true;
  } catch {
    return false;
  }
}

test("none is dropped", async () => {
  const [tried, dropping] = [new Set<string>(), new Set<string>()];
  for (const file of readdirSync(FOLDER).filter((name) => name.endsWith(".safetensors"))) {
    for (const [name, samples] of Object.entries(await loadFixture(join(FOLDER, file)))) {
      for (const [title, run, args] of samples.flatMap((sample) => callsOf(name, sample))) {
        const form = `${title} ${args.map((arg) => typeof arg)}`;
        if (!run || tried.has(form) || !succeeds(run, args)) continue;
        tried.add(form);
        const gaps = [[], [undefined], [undefined, undefined]];
        if (gaps.some((gap) => succeeds(run, [...args, ...gap, { unknown: 1 }])))
          dropping.add(title);
      }
    }
  }
  assert.ok(tried.size > 600, `tried only ${tried.size} calls`);
  // PyTorch's Identity takes anything too.
  dropping.delete("new Identity");
  assert.equal([...dropping], []);
});

test.run();
