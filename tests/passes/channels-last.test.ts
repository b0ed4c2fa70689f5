import { suite } from "uvu";
import * as assert from "uvu/assert";
import { delayChannelsLast } from "../../passes/rules/channels-last";
import { trace } from "../../passes/trace/trace";
import { cat, F, manualSeed, randn, type Tensor } from "../../src";

const test = suite("channels last");

test("the moves of the channels cancel around what takes its axes in any order", () => {
  manualSeed(0);
  const [image, bias] = [randn([2, 3, 4, 5]), randn([3])];
  const between: [fn: (x: Tensor) => Tensor, moves: number][] = [
    [(x) => x.add(bias).relu(), 0],
    [(x) => F.pad(x, [0, 1, 2, 0]).slice(1, 1), 0],
    [(x) => cat([x, x.neg()], 3), 0],
    [(x) => x.mul(x.amin([1, 2], { keepDim: true })), 0],
    [(x) => x.argmax(3, { keepDim: true }).to("float32").add(x), 0],
    [(x) => x.mean(2, { keepDim: true }).expand([2, 4, 7, 3]), 0],
    [(x) => x.prod([0, 2]).reshape([1, 4, 1, 3]), 2],
    [(x) => x.softmax(3), 2],
  ];
  for (const [fn, most] of between) {
    const model = (x: Tensor) => fn(x.permute([0, 2, 3, 1])).permute([0, 3, 1, 2]);
    const graph = delayChannelsLast(trace(model, [image]));
    assert.ok(graph.nodes.filter(({ op }) => op === "permute").length <= most, String(fn));
    assert.ok(graph.run(image)[0].allclose(model(image), { atol: 1e-6 }), String(fn));
  }
});

test.run();
