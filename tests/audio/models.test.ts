import * as fs from "node:fs";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { loadTensors, onnx, saveTensors, tensor } from "../../src";
import { loadAmp, saveNam, WaveNet } from "../../src/audio";
import { rejects } from "../support/rejects";
import { assertNear, fixture, saved, scratch } from "./support";

const test = suite("amp models, against neural-amp-modeler");

const json = (path: string) => JSON.parse(fs.readFileSync(path, "utf8"));

for (const name of ["gated", "activations", "options", "prelu", "lstm"]) {
  test(`${name}: its .nam file and its checkpoint sound as in Python, which loads what we write`, async () => {
    const signals = await loadTensors(fixture("signals.safetensors"));
    const trained = await loadAmp(fixture(`${name}.ckpt`), { config: fixture(`${name}.json`) });
    const amp = await loadAmp(fixture(`${name}.nam`));
    assert.equal([trained.sampleRate, amp.sampleRate], [44_100, 44_100]);
    assertNear(trained.forward(signals.input), signals[`${name}.ckpt`], 1e-5);
    assertNear(amp.forward(signals.input), signals[`${name}.nam`], 1e-5);
    assertNear(
      amp.stream().process(signals.input.data() as Float32Array),
      signals[`${name}.nam`],
      1e-5,
    );
    if (name === "activations") return rejects(saveNam(amp, scratch("no.nam")), "Softsigmoid");
    await saveNam(amp, scratch("again.nam"));
    const again = json(scratch("again.nam"));
    assert.equal({ ...again, metadata: {} }, json(fixture(`${name}.ours.nam`)));
    const [loudness, gain] = signals[`${name}.levels`].toArray() as number[];
    assert.ok(Math.abs(again.metadata.loudness - loudness) < 0.25, `${again.metadata.loudness} dB`);
    assert.ok(Math.abs(again.metadata.gain - gain) < 0.03, `a gain of ${again.metadata.gain}`);
  });
}

test("a checkpoint with the names of older trainers, and the older gated configuration", async () => {
  const layers = {
    channels: 2,
    kernel_size: 2,
    dilations: [1],
    activation: "Fasttanh",
    gated: true,
    head_size: 1,
    head_bias: true,
  };
  const amp = new WaveNet({ layers_configs: [layers] });
  const old = Object.entries(amp.stateDict()).flatMap(([key, value]) =>
    key === "rate"
      ? []
      : [
          [
            `_net._net.${key.replace("layer1x1", "1x1").replace(/[A-Z]/g, (c) => `_${c.toLowerCase()}`)}`,
            value,
          ],
        ],
  );
  await saveTensors(scratch("old.safetensors"), Object.fromEntries(old));
  await rejects(loadAmp(scratch("old.safetensors")), "needs its configuration");
  await rejects(
    loadAmp(scratch("old.safetensors"), { config: fixture("lstm.json") }),
    "does not fit",
  );
  const loaded = await loadAmp(scratch("old.safetensors"), { config: { layers: [layers] } });
  const x = tensor([0.5, -2, 3]);
  assertNear(loaded.forward(x), amp.forward(x), 0);
  const exact = await loadAmp(scratch("old.safetensors"), {
    config: { layers: [{ ...layers, activation: "Tanh" }] },
  });
  assertNear(exact.forward(x), amp.forward(x), 1e-3);
});

test("an amp exports to ONNX like any module", async () => {
  const amp = await loadAmp(fixture("gated.nam"));
  const x = (await loadTensors(fixture("signals.safetensors"))).input.unsqueeze(0);
  await onnx.save(amp, scratch("amp.onnx"), { inputs: [x] });
  assertNear((await onnx.load(scratch("amp.onnx"))).forward(x), amp.forward(x), 1e-5);
});

test("what we lack, and what is damaged, is refused by name", async () => {
  const cases: [(file) => unknown, string][] = [
    [(file) => (file.architecture = "ConvNet"), 'the architecture "ConvNet" is not supported'],
    [(file) => (file.version = "0.9.0"), "version to be from 0.5.0"],
    [(file) => (file.version = { toString: 0 }), "version to be from 0.5.0"],
    [(file) => (file.config.condition_dsp = {}), '"condition_dsp" is not supported'],
    [
      (file) => (file.config.layers[1].conv_pre_film.active = true),
      "FiLM (conv_pre_film) is not supported",
    ],
    [(file) => (file.config.layers[0].slimmable = { method: "x" }), '"slimmable" is not supported'],
    [(file) => (file.config.layers[0].activation = "Mish"), 'the activation "Mish"'],
    [
      (file) => (file.config.layers[0].condition_size = 2),
      "config.layers[0].condition_size to be 1, found 2",
    ],
    [(file) => (file.config.layers[0].dilations[0] = 0), "dilations[0] to be a whole number"],
    [(file) => (file.config.layers[0].bottleneck = 1e6), "numbers that its config calls for"],
    [(file) => file.weights.pop(), "numbers that its config calls for"],
    [(file) => (file.weights[7] = null), "weights[7] to be a number, found null"],
    [
      (file) => file.config.layers.forEach((array) => array.dilations.fill(2 ** 20)),
      "values in its receptive field",
    ],
  ];
  for (const [change, message] of cases) {
    const file = json(fixture("gated.nam"));
    change(file);
    await rejects(loadAmp(saved("bad.nam", JSON.stringify(file))), "bad.nam: ", message);
  }
});

test.run();
