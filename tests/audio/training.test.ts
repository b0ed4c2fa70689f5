import { spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { tensor } from "../../src";
import { loadAmp, trainAmp, writeWav } from "../../src/audio";
import { detectLatency } from "../../src/audio/latency";
import { succeed } from "../support/process";
import { rejects } from "../support/rejects";
import { assertNear, COMMAND, delayed, plucks, saved, scratch } from "./support";

const test = suite("training amps");

const dry = plucks(30_000);
const wet = dry.map((value, i) => 0.4 * Math.tanh(6 * value + 3 * (dry[i - 1] ?? 0)));
const layers = {
  channels: 4,
  kernel_size: 3,
  dilations: [1, 2],
  activation: "Tanh",
  head_size: 1,
  head_bias: true,
};
const config = {
  net: { name: "WaveNet", config: { layers_configs: [layers] } },
  optimizer: { lr: 0.02 },
};

async function wav(name: string, samples: Float32Array, sampleRate = 44_100) {
  await writeWav(scratch(name), tensor(samples), { sampleRate });
  return scratch(name);
}

test("latency is found in either direction, under hiss and in opposite phase, and never overstated", () => {
  const hiss = plucks(60_000).subarray(30_000).reverse();
  for (const latency of [0, 57, 4000, -300]) {
    const found = detectLatency(
      dry,
      delayed(wet, latency).map((value, i) => 0.1 * hiss[i] - value),
    )!;
    assert.ok(found <= latency && found > latency - 8, `${found} for ${latency}`);
  }
  assert.is(detectLatency(dry, hiss), undefined);
});

for (const [name, net] of Object.entries({
  WaveNet: config,
  LSTM: { hidden_size: 6, train_burn_in: 32 },
})) {
  test(`a ${name} learns from a late and longer recording`, async () => {
    const late = await wav("late.wav", delayed(Float32Array.of(...wet, 0, 0), 150));
    const options = {
      config: net,
      epochs: 20,
      lr: 0.02,
      // From seed 0 the LSTM ends so near the limit that the instruction set decides.
      seed: 3,
      segment: 128,
      validationRange: [0, 0.1] as const,
      progress: false,
    };
    const { amp, history, latency, notes } = await trainAmp(
      await wav("dry.wav", dry),
      late,
      scratch(name),
      options,
    );
    assert.ok(latency > 144 && latency <= 150, String(latency));
    assert.match(notes.join(), "differ in length");
    assert.ok(
      history.epochs[history.bestEpoch! - 1].valEsr < 0.02,
      JSON.stringify(history.epochs.at(-1)),
    );
    for (const file of ["epoch-0020.nam", "epoch-0020.safetensors", "checkpoint.safetensors"]) {
      const loaded = await loadAmp(scratch(`${name}/${file}`));
      assert.is(loaded.sampleRate, 44_100);
      assertNear(loaded.forward(tensor(dry)), amp.forward(tensor(dry)), 1e-6);
    }
  });
}

test("recordings that cannot be trained on are refused", async () => {
  const train = async (target: Promise<string>, options = {}) =>
    trainAmp(await wav("dry.wav", dry), await target, scratch("none"), {
      config,
      progress: false,
      ...options,
    });
  await rejects(train(wav("fast.wav", wet, 48_000)), "44100 Hz, found 48000 Hz");
  await rejects(train(wav("mute.wav", new Float32Array(30_000))), "mute.wav: expected sound");
  await rejects(
    train(wav("wet.wav", wet), { validationRange: [-9, null] }),
    "validationRange to be a start and a later end",
  );
  assert.not.ok(fs.existsSync(scratch("none")));
});

test("after Ctrl+C, the command goes on to the same model", async () => {
  const files = [
    "--input",
    await wav("dry.wav", dry),
    "--target",
    await wav("wet.wav", wet),
    "--config",
    saved("c.json", JSON.stringify(config)),
  ];
  const args = (out: string) => [
    COMMAND,
    "amp",
    "train",
    ...files,
    "--epochs",
    "12",
    "--out",
    scratch(out),
  ];
  await succeed(process.execPath, args("whole"));
  const child = spawn(process.execPath, args("cut"));
  let said = "";
  child.stderr.on(
    "data",
    (text) => /epoch 2\//.test((said += text)) && !child.killed && child.kill("SIGINT"),
  );
  await once(child, "close");
  assert.match(said, "Interrupted after step");
  assert.match(await succeed(process.execPath, args("cut")), "validation ESR: ");
  const [whole, cut] = ["whole", "cut"].map((out) =>
    fs.readFileSync(scratch(`${out}/epoch-0012.nam`), "utf8"),
  );
  assert.ok(whole === cut);
});

test.run();
