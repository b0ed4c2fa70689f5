// What no PyTorch fixture shows of the recurrent layers: padding and error messages.

import {
  compile,
  grad,
  manualSeed,
  nn,
  noGrad,
  randn,
  tensor,
  zeros,
  type Tensor,
} from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fails, holds, labels, wrong } from "../autograd/support";
import { assertClose, exactly } from "../pytorch/harness/compare";
import { modes } from "../pytorch/harness/modes";

const test = suite("recurrent layers");

test.before.each(() => void manualSeed(0));

for (const [name, { mode }] of Object.entries(modes)) {
  for (const kind of ["RNN", "GRU", "LSTM"] as const) {
    test(`a padded sequence gives what it gives alone, whatever pads it (${kind}, ${name})`, () => {
      const settings = { numLayers: 2, bidirectional: true, batchFirst: true };
      const layer = new nn[kind](3, 2, { ...settings, dtype: "float64" });
      const run = mode((x: Tensor, lengths: Tensor) => layer.forward(x, null, { lengths }).flat());
      for (const lengths of [
        [4, 1, 2],
        [3, 4, 4],
      ]) {
        const inside = tensor(lengths.map((length) => [0, 1, 2, 3].map((step) => step < length)));
        const x = randn([3, 4, 3], { dtype: "float64" }).where(inside.unsqueeze(2), NaN);
        const [output, ...state] = run(x, tensor(lengths, { dtype: "uint8" }));
        const alone = lengths.map((length, i) => {
          const wanted = layer.forward(x.select(0, i).slice(0, 0, length)).flat();
          const [within, after] = output.select(0, i).split([length, 4 - length]);
          assertClose([within, ...state.map((part) => part.select(1, i))], wanted, "result");
          holds(after.abs().sum(), 0);
          return wanted;
        });
        const [found, wanted] = [[output, ...state], alone.flat()].map((parts) =>
          grad(
            parts.map((part) => part.square().sum()).reduce((a, b) => a.add(b)),
            layer.parameters(),
          ),
        );
        assertClose(found, wanted, "gradient");
      }
    });
  }
}

test("a ReLU that would overflow in the padding leaves the gradients finite", () => {
  const layer = new nn.RNN(1, 1, { nonlinearity: "relu" });
  noGrad(() => layer.parameters().forEach((parameter) => parameter.fill_(100)));
  const [output] = layer.forward(zeros([40, 1, 1]), null, { lengths: [2] });
  for (const each of grad(output.sum(), layer.parameters()))
    assert.ok(each.isfinite().all().item());
});

test("lengths may be an array, and are checked", () => {
  const layer = new nn.GRU(3, 2);
  const x = randn([4, 2, 3]);
  const run = (lengths: Tensor | number[]) => layer.forward(x, null, { lengths });
  assertClose(run([2, 4]), run(labels([2, 4])), "result", exactly);
  fails(() => run([0, 4]), /GRU expects each length to be from 1 to the 4 steps/);
  fails(() => run(labels([2, 5])), /GRU expects each length to be from 1 to the 4 steps/);
  fails(() => compile(run)(labels([2, 5])), /ArgumentError: .*GRU expects each length/);
  fails(() => run([1.5, 2]), /each length to be an integer, got 1.5/);
  fails(() => run([1, 2, 3]), /a length for each of the 2 sequences/);
  fails(() => run(tensor([1, 2])), /GRU expects lengths of an integer dtype/);
  fails(() => run(wrong(4)), /GRU expects lengths to be a tensor/);
});

test("wrong settings, inputs and states are refused", () => {
  fails(() => new nn.LSTM(3, 0), /LSTM expects hiddenSize to be an integer of at least 1/);
  fails(() => new nn.LSTM(3, 2, { numLayers: 0 }), /numLayers to be an integer of at least 1/);
  fails(() => new nn.GRU(3, 2, { dropout: 2 }), /dropout to be a number from 0 to 1/);
  fails(() => new nn.GRU(3, 2, wrong({ nonlinearity: "relu" })), /has no option "nonlinearity"/);
  fails(() => new nn.RNN(3, 2, { nonlinearity: wrong("gelu") }), /one of "tanh", "relu"/);
  for (const flag of ["bias", "batchFirst", "bidirectional"]) {
    fails(() => new nn.RNN(3, 2, { [flag]: "false" }), new RegExp(`${flag} to be true or false`));
  }
  const [lstm, x, h] = [new nn.LSTM(3, 2), randn([4, 5, 3]), zeros([1, 5, 2])];
  fails(() => lstm.forward(randn([4, 5, 2])), /LSTM expects a shape \[steps, batch, 3\]/);
  fails(() => lstm.forward(randn([0, 5, 3])), /at least one step/);
  fails(() => lstm.forward(x.to("float64")), /LSTM: .* got float64 and float32/);
  fails(() => lstm.forward(x, wrong(h)), /the state to be \[h, c\]/);
  fails(() => lstm.forward(x, [h, zeros([5, 2])]), /a state of shape \[1, 5, 2\]/);
  fails(() => lstm.forward(x, [h, h.to("float64")]), /LSTM expects tensors of one dtype/);
  fails(() => new nn.GRUCell(3, 2).forward(x), /GRUCell expects a shape \[batch, 3\]/);
});

test.run();
