// The examples of sequence models run on dist/, and learn something even when they are cut short.

import { suite } from "uvu";
import * as assert from "uvu/assert";
import { succeed } from "../support/process";

const test = suite("examples");

const runExample = (name: string, ...args: string[]) =>
  succeed(process.execPath, ["--import", "tsx", `examples/${name}.ts`, ...args], {
    env: { TSX_TSCONFIG_PATH: "examples/tsconfig.json", GRADSMITH_THREADS: "1" },
  });

test("char-gpt beats a uniform guess, and samples beyond its context", async () => {
  const output = await runExample("char-gpt", "--steps", "12");
  const [, alphabet, loss, story] = /\b(\d+) different[^]*loss: (\S+) .*\n\n([^]*)\n/.exec(output);
  assert.ok(Number(loss) < Math.log(Number(alphabet)) - 1, output);
  assert.match(story, /^Call me Ishmael\. [^]{483}$/);
});

test("lstm-forecaster beats yesterday's count", async () => {
  const output = await runExample("lstm-forecaster", "--epochs", "1");
  const [, naive, lstm] = /yesterday +(\d+)\b[^]*LSTM .* (\d+)/.exec(output);
  assert.ok(Number(lstm) < Number(naive), output);
});

test.run();
