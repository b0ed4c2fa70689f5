// Each way in which a definition can be wrong, and what the error says of it.

import { nn, randn } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { fails, wrong } from "../autograd/support";
import { build, define, refuses, type Row } from "./support";

const flat = (...rows: Row[]) => define([null, 4], ...rows);
const images = (...rows: Row[]) => define([null, 3, 8, 8], ...rows);
const sound = flat(["a", "ReLU"]);
const wide = { outFeatures: 5 };

for (const [title, [definition, ...patterns]] of Object.entries({
  "no object": [null, /expects an object/],
  "no version": [{ ...sound, version: undefined }, /"version" to be 1, got nothing/],
  "a later version": [{ version: 2, graph: [] }, /is of version 2.*reads version 1/],
  "an unknown field": [{ ...sound, ouputs: [] }, /"ouputs". Did you mean "outputs"/],
  "no layers": [flat(), /"layers" to be an array/, /"connections" to be an array/],
  "a bad shape": [define([-1, 4], ["a", "ReLU"]), /Input "x" expects a shape such as/],
  "a bad dtype": [{ ...sound, inputs: [{ name: "x", shape: [], dtype: "f" }] }, /a dtype/],
  "an unknown type": [flat(["a", "Lienar"]), /unknown type "Lienar". Did you mean "Linear"/],
  "a type from a prototype": [flat(["a", "constructor"]), /unknown type/],
  "a short name": [flat(["a", "attention"]), /Did you mean ".*Attention"/],
  "a container": [flat(["a", "Sequential"]), /is a container/],
  "a loss": [flat(["a", "MSELoss"]), /a loss is no part of a model/],
  "a duplicate name": [flat(["a", "ReLU"], ["a", "Tanh", {}, []]), /"a" has a duplicate name/],
  "the name of an input": [flat(["x", "ReLU", {}, []], ["a", "ReLU"]), /an input already has it/],
  "a dot in a name": [flat(["a.b", "ReLU"]), /dots divide/],
  "a cycle": [
    flat(["a", "Add", {}, ["x", "c"]], ["b", "ReLU"], ["c", "Tanh"]),
    /"a" -> "b" -> "c" -> "a"/,
  ],
  "a loop": [flat(["a", "ReLU", {}, ["a"]]), /cycle: "a" -> "a"/],
  "a dangling start": [
    flat(["first", "ReLU"], ["b", "ReLU", {}, ["frist"]]),
    /starts at "frist".*"first"/,
  ],
  "a dangling end": [
    { ...sound, connections: [...sound.connections, { from: "a", to: "b" }] },
    /ends at "b"/,
  ],
  "an edge to an input": [
    { ...sound, connections: [...sound.connections, { from: "a", to: "x" }] },
    /ends at an input/,
  ],
  "an unknown output": [{ ...sound, outputs: ["z"] }, /"outputs" names "z"/],
  "a layer without input": [
    flat(["a", "ReLU"], ["b", "ReLU", {}, []]),
    /no connection leads to it/,
  ],
  "too many inputs": [flat(["a", "ReLU", {}, ["x", "x"]]), /takes 1 input, but has 2.*Add/],
  "a missing attribute": [
    flat(["a", "Linear"]),
    /"outFeatures" to be an integer of at least 1, got nothing/,
  ],
  "an attribute of the wrong type": [
    flat(["a", "Dropout", { p: "0.1" }]),
    /from 0 to 1, got "0.1"/,
  ],
  "an attribute in snake case": [flat(["a", "ELU", { alpha_: 1 }]), /Did you mean "alpha"/],
  "a wrong input size": [
    flat(["a", "Linear", { ...wide, inFeatures: 3 }]),
    /Layer "a": .*3 input features.*\[null, 4\]/,
  ],
  "shapes that do not add": [
    flat(["a", "Linear", wide], ["b", "Add", {}, ["a", "x"]]),
    /"b": .*\[null, 5\] and \[null, 4\]/,
  ],
  "a window that is too large": [
    images(["a", "Conv2d", { outChannels: 1, kernelSize: 9 }]),
    /Layer "a": /,
  ],
  "a size that is open": [
    define([null, null], ["a", "Linear", wide]),
    /needs the attribute "inFeatures"/,
  ],
  "a default that would mix samples": [
    define([null, 5, 4], ["a", "GRU", { hiddenSize: 2 }]),
    /"batchFirst"/,
  ],
  "float indices": [flat(["a", "Embedding", { numEmbeddings: 3, embeddingDim: 2 }]), /float32/],
  "a huge layer": [
    flat(["a", "Linear", { outFeatures: 2 ** 40 }]),
    /20 TiB, over the limit of 4 GiB/,
  ],
  "a huge table": [images(["a", "Upsample", { scaleFactor: 1e7 }]), /at most 1048576/],
  "several problems": [
    flat(["a", "Nothing"], ["b", "Linear"], ["c", "Linear", { ...wide, inFeatures: 3 }, ["x"]]),
    /has 3 problems:\n- Layer "a"/,
    /- Layer "b"/,
    /- Layer "c"/,
  ],
} as Record<string, [unknown, ...RegExp[]]>)) {
  test(`refuses ${title}`, () => refuses(definition, ...patterns));
}

test("a long cycle needs no recursion, and is cut short", () => {
  const rows = Array.from({ length: 20_000 }, (_, i): Row => [`n${i}`, "ReLU"]);
  refuses(
    flat(["first", "Add", {}, ["x", "n19999"]], ...rows),
    /cycle: .{0,200}\.\.\. -> "first"\.$/,
  );
});

test("options are checked", () => {
  fails(() => nn.fromDefinition(sound, wrong({ shapes: {} })), /no option "shapes"/);
  fails(() => nn.fromDefinition(sound, { inputShapes: { y: [1] } }), /unknown input "y"/);
  fails(() => nn.fromDefinition(sound, { attributes: { b: {} } }), /names "b"/);
  fails(() => nn.fromDefinition(flat(["a", "Linear", wide]), { maxBytes: 99 }), /to 100 bytes/);
});

test("a model refuses inputs that it was not defined for", () => {
  const model = build([null, 4], ["a", "Linear", wide]);
  fails(() => model.forward(randn([2, 3])), /"x" to have the shape \[null, 4\].*\[2, 3\]/);
  fails(() => model.forward(), /a tensor for each of \["x"\]/);
  fails(() => model.layer("b"), /has no layer "b"/);
  assert.equal(model.forward(randn([0, 4])).shape, [0, 5]);
});

test.run();
