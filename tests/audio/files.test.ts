import { spawnSync } from "node:child_process";
import * as fs from "node:fs";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { tensor } from "../../src";
import { loadAmp, processWav, readWav, writeWav } from "../../src/audio";
import { Resampler } from "../../src/audio/resample";
import { rejects } from "../support/rejects";
import { assertNear, COMMAND, fixture, plucks, saved, scratch } from "./support";

const test = suite("audio files");

const sine = (length: number, hertz: number, rate: number, level = 0.5) =>
  new Float32Array(length).map((_, i) => level * Math.sin((2 * Math.PI * hertz * i) / rate));

/** Stereo, 24 bits, extensible, with chunks of odd length around the samples, as a DAW writes it. */
const STEREO = Buffer.from(
  "52494646 62000000 57415645 4a554e4b 03000000 00000000 666d7420 28000000 feff 0200 80bb0000 00650400 0600 1800 1600 1800 03000000 01000000 00001000 800000aa 00389b71 64617461 0c000000 000040 000080 0000c0 000080 4c495354 01000000 0000".replaceAll(
    " ",
    "",
  ),
  "hex",
);

test("an extensible stereo file with other chunks", async () => {
  const left = await readWav(STEREO);
  assert.equal(
    [left.samples.toArray(), left.sampleRate, left.format],
    [[0.5, -0.5], 48_000, "s24"],
  );
  assert.match(left.notes.join(), "has 2 channels");
  const right = await readWav(STEREO, { channel: 1 });
  assert.equal([right.samples.toArray(), right.notes.length], [[-1, -1], 1]);
  assert.match(right.notes[0], "is clipped");
  await rejects(readWav(STEREO, { channel: 2 }), "a channel 2");
  await rejects(readWav(STEREO.subarray(0, 84)), "12 bytes of samples, found 4");
  await rejects(readWav(Buffer.from("fLaC....")), "FLAC");
});

for (const [format, step] of Object.entries({
  u8: 2 ** -7,
  s16: 2 ** -15,
  s24: 2 ** -23,
  s32: 2 ** -23,
  f32: 0,
  f64: 0,
})) {
  test(`processing ${format} keeps its length and format`, async () => {
    const [amp, dry] = [await loadAmp(fixture("lstm.nam")), plucks(20_001)];
    await writeWav(scratch("in.wav"), tensor(dry), { sampleRate: 44_100, format: format as never });
    const { samples } = await readWav(scratch("in.wav"));
    assertNear(samples, dry, step);
    assert.equal(await processWav(amp, scratch("in.wav"), scratch("out.wav")), []);
    const wet = await readWav(scratch("out.wav"));
    assert.equal([wet.format, wet.sampleRate], [format, 44_100]);
    assertNear(wet.samples, amp.forward(samples), step + 1e-5);
  });
}

test("resampling keeps a tone in place, and removes one above the new limit", () => {
  for (const [from, to] of [
    [44_100, 48_000],
    [96_000, 48_000],
    [48_000, 44_101],
    [8000, 48_000],
  ]) {
    const through = (hertz: number) => {
      const [resampler, tone] = [new Resampler(from, to), sine(6000, hertz, from)];
      return Float32Array.from(
        [0, 1, 700].flatMap((at, i) => [...resampler.push(tone.subarray(at, [1, 700, 6000][i]))]),
      );
    };
    const hertz = 0.45 * Math.min(from, to);
    const output = through(hertz);
    assertNear(output.subarray(500), sine(output.length, hertz, to).subarray(500), 2e-5);
    if (from > to)
      assertNear(through(0.51 * to).subarray(500), new Float32Array(output.length - 500), 1e-5);
  }
});

test("another sample rate is resampled, clipping is noted, and a failure keeps the old file", async () => {
  const amp = await loadAmp(fixture("gated.nam"));
  await writeWav(scratch("in.wav"), tensor(sine(8821, 200, 88_200)), {
    sampleRate: 88_200,
    format: "f32",
  });
  assert.match(
    (await processWav(amp, scratch("in.wav"), scratch("out.wav"))).join(),
    "resampled to the model's 44100 Hz",
  );
  const { samples } = await readWav(scratch("out.wav"));
  assert.is(samples.numel(), 8821);
  const halved = (samples.data() as Float32Array).filter((_, i) => i % 2 === 0);
  assertNear(
    halved.subarray(300, 4000),
    amp.forward(tensor(sine(4000, 200, 44_100))).slice(0, 300),
    1e-3,
  );

  const kept = fs.readFileSync(scratch("out.wav"));
  const broken = fs.readFileSync(scratch("in.wav")).fill(0xff, 30_000);
  await rejects(
    processWav(amp, saved("nan.wav", broken), scratch("out.wav")),
    /nan.wav: expected audio, found NaN at sample \d+/,
  );
  assert.equal(fs.readFileSync(scratch("out.wav")), kept);
  await writeWav(scratch("hot.wav"), tensor(sine(999, 50, 44_100, 2)), { sampleRate: 44_100 });
  assert.match(
    (await processWav(amp, scratch("hot.wav"), scratch("out.wav"))).join(),
    "hot.wav is clipped",
  );
});

test("amp live passes raw samples from stdin to stdout", async () => {
  const [dry, model] = [plucks(50_001), fixture("gated.nam")];
  const live = (input: Uint8Array) =>
    spawnSync(process.execPath, [COMMAND, "amp", "live", "--model", model, "--raw"], { input });
  const { stdout, status } = live(new Uint8Array(dry.buffer));
  assert.is(status, 0);
  assertNear(
    new Float32Array(new Uint8Array(stdout).buffer),
    (await loadAmp(model)).forward(tensor(dry)),
    1e-5,
  );
  assert.match(String(live(new Uint8Array(6)).stderr), "ends within a sample of f32");
});

test.run();
