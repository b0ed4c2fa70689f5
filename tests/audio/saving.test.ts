// What saveNam writes for NeuralAmpModelerCore: the loudness, and only what it plays as we do.

import * as fs from "node:fs";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { manualSeed, noGrad, randn } from "../../src";
import { loadAmp, saveNam, trainAmp, WaveNet, writeWav, type Amp } from "../../src/audio";
import { rejects } from "../support/rejects";
import { assertNear, scratch } from "./support";

const test = suite("saving amps");

const PATH = scratch("saved.nam");
const ARRAY = { channels: 3, kernel_size: 2, dilations: [1, 2], activation: "Tanh" };

const configOf = (settings = {}, more = {}) => ({
  layers: [{ ...ARRAY, head_size: 1, head_bias: false, ...settings }],
  ...more,
});
const headOf = (activation, sizes: number[]) => ({
  head: { channels: 2, out_channels: 1, kernel_sizes: sizes, activation },
});

async function written(amp: Amp) {
  await saveNam(amp, PATH);
  return JSON.parse(fs.readFileSync(PATH, "utf8"));
}

/** An amp that multiplies by `factor`, and clips at `limit` before that. */
function clipper(factor: number, limit: number) {
  const activation = { type: "Hardtanh", min_val: -limit, max_val: limit };
  const settings = { channels: 1, kernel_size: 1, dilations: [1], activation };
  const amp = new WaveNet(configOf(settings, { head_scale: factor }));
  const [{ layers, headRechannel }] = amp.layerArrays;
  noGrad(() => {
    for (const each of amp.parameters()) each.zero_();
    for (const { weight } of [layers.at(0).inputMixer, headRechannel]) weight.add_(1);
  });
  return amp;
}

test("the loudness is the level of pink noise through the model, and the gain its compression", async () => {
  const near = (found: number, wanted: number) =>
    assert.ok(Math.abs(found - wanted) < 0.005, `${found} is not ${wanted}`);
  const [linear, square] = [await written(clipper(0.1, 9)), await written(clipper(100, 1e-4))];
  near(linear.metadata.loudness, -14.97 - 20);
  near(linear.metadata.gain, 0);
  near(square.metadata.loudness, -40);
  near(square.metadata.gain, 9 / 11);
  assert.equal((await written(clipper(0, 1))).metadata, {});
});

test("a loudness is kept until the weights change, and saving draws no random numbers", async () => {
  const amp = clipper(1, 9);
  amp.metadata = { name: "Clean", loudness: -3 };
  assert.equal((await written(amp)).metadata, amp.metadata);
  const loaded = await loadAmp(PATH);
  assert.equal((await written(loaded)).metadata, amp.metadata);
  noGrad(() => loaded.parameters().at(-1).mul_(0.1));
  manualSeed(1);
  const { name, loudness } = (await written(loaded)).metadata;
  const next = randn([]).item();
  manualSeed(1);
  assert.equal([name, loudness.toFixed(2), next], ["Clean", "-34.97", randn([]).item()]);
  amp.metadata.input_level_dbu = "12";
  await rejects(saveNam(amp, PATH), "metadata.input_level_dbu to be a number");
});

test("what the player would play otherwise is spelled so that it agrees", async () => {
  const limits = { min_val: -0.2, max_val: 0.1 };
  const clip = { type: "LeakyHardtanh", ...limits, min_slope: 0, max_slope: 0 };
  const prelu = { type: "PReLU", negative_slope: 0.25 };
  const slopes = { type: "PReLU", negative_slopes: [0.25, 0.25, 0.25] };
  for (const [config, pick, spelling] of [
    [
      configOf({ activation: { type: "Hardtanh", ...limits } }),
      (c) => c.layers[0].activation[0],
      clip,
    ],
    [configOf({}, headOf({ type: "Hardtanh", ...limits }, [2, 1])), (c) => c.head.activation, clip],
    [configOf({ activation: prelu }), (c) => c.layers[0].activation[0], prelu],
    [configOf({ activation: prelu, gated: true }), (c) => c.layers[0].activation[0], slopes],
    [
      configOf({ gating_mode: "blended", secondary_activation: prelu }),
      (c) => c.layers[0].secondary_activation[0],
      slopes,
    ],
    [
      configOf({ layer1x1: { active: false } }),
      (c) => c.layers[0].layer1x1,
      { active: true, groups: 3 },
    ],
  ] as const) {
    const [amp, x] = [new WaveNet(config), randn([50])];
    amp.metadata = { loudness: 0 };
    assert.equal(pick((await written(amp)).config), spelling);
    assertNear((await loadAmp(PATH)).forward(x), amp.forward(x), 1e-6);
  }
});

test("what cannot be spelled is refused, and before any training", async () => {
  const [narrow] = configOf({ head_size: 2 }).layers;
  const [sound, folder] = [scratch("sound.wav"), scratch("refused")];
  await writeWav(sound, randn([4800]).mul(0.1));
  for (const [config, message] of [
    [configOf({ gating_mode: "gated", secondary_activation: "Softsigmoid" }), "Softsigmoid"],
    [configOf({}, headOf("PReLU", [1, 1])), "one set of slopes"],
    [{ layers: [narrow, ...configOf({ bottleneck: 2 }).layers] }, "the head size before it"],
  ] as const) {
    const amp = new WaveNet(config);
    noGrad(() => amp.head.parameters().at(0)?.add_(0.1));
    await rejects(saveNam(amp, PATH), "saveNam: ", message);
    const options = { config, latency: 0, progress: false };
    await rejects(trainAmp(sound, sound, folder, options), "trainAmp: ", message);
  }
  assert.not.ok(fs.existsSync(folder));
  await saveNam(new WaveNet(configOf({}, headOf("PReLU", [1, 1]))), PATH);
});

test.run();
