// The models of NeuralAmpModelerCore against its own output, and a real sound server with RtAudio.

import { spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { loadNpy } from "../../src";
import { loadAmp, processWav, readWav, trainAmp } from "../../src/audio";
import { assertNear, COMMAND, saved, scratch } from "../audio/support";
import { ROOT, run, succeed } from "../support/process";
import { lacks, probe } from "./peers";

const DATA = join(process.env.GRADSMITH_TEST_DATA ?? "", "nam");
const INPUT = join(DATA, "input.wav");

if (!fs.existsSync(INPUT)) lacks("Set GRADSMITH_TEST_DATA to a folder that holds nam/.");
else {
  for (const name of ["wavenet", "wavenet_a1_standard", "A2", "lstm"]) {
    test(`${name} sounds as in NeuralAmpModelerCore`, async () => {
      const [amp, expected] = [
        await loadAmp(join(DATA, `${name}.nam`)),
        await loadNpy(join(DATA, `${name}.expected.npy`)),
      ];
      const dry = (await readWav(INPUT)).samples.data() as Float32Array;
      for (const blockSize of [7, 64, 1000])
        assertNear(amp.stream({ blockSize }).process(dry), expected, 1e-4);
      await processWav(amp, INPUT, scratch(`${name}.wav`));
      assertNear((await readWav(scratch(`${name}.wav`))).samples, expected, 1e-4);
    });
  }

  test("a container gives its lighter model on request", async () => {
    const sizes = [0, 0.5].map(async (size) =>
      (await loadAmp(join(DATA, "A2.nam"), { size })).layerArrays.at(0).rechannel.weight.size(0),
    );
    assert.equal(await Promise.all(sizes), [3, 8]);
  });

  test("a WaveNet learns the LSTM amp from its output", async () => {
    const layers = {
      channels: 8,
      kernel_size: 3,
      dilations: [1, 2, 4, 8, 16, 32],
      activation: "Tanh",
      head_size: 1,
      head_bias: true,
    };
    const options = { config: { layers: [layers], head_scale: 0.02 }, epochs: 15, progress: false };
    const { history } = await trainAmp(INPUT, scratch("lstm.wav"), scratch("learned"), options);
    assert.ok(
      history.epochs[history.bestEpoch! - 1].valEsr < 0.02,
      JSON.stringify(history.epochs.at(-1)),
    );
  });
}

/** audify's install script downloads its binary from outside the registry, so this builds it. */
async function installAudify() {
  await succeed("npm", [
    "install",
    "audify@1",
    "--ignore-scripts",
    "--no-audit",
    "--prefix",
    scratch("peer"),
  ]);
  const cwd = scratch("peer/node_modules/audify");
  const sources = fs
    .readdirSync(join(cwd, "src"))
    .flatMap((name) => (name.endsWith(".cpp") ? `src/${name}` : []));
  const headers = [
    join(ROOT, "node_modules/node-api-headers/include"),
    "../node-addon-api",
    "vendor/rtaudio",
    "vendor/opus/include",
  ];
  fs.mkdirSync(join(cwd, "build"));
  const flags =
    "-std=c++20 -shared -fPIC -D__LINUX_PULSE__ -lopus -lpulse -lpulse-simple -o build/audify.node".split(
      " ",
    );
  await succeed(
    "g++",
    [...sources, "vendor/rtaudio/RtAudio.cpp", ...headers.map((path) => `-I${path}`), ...flags],
    { cwd },
  );
}

if (
  probe(
    "pulseaudio",
    ["--version"],
    "Install pulseaudio, pulseaudio-utils, libpulse-dev and libopus-dev.",
  )
) {
  test("amp live plays from one null sink of PulseAudio to another, and counts under-runs", async () => {
    await installAudify();
    const socket = scratch("pulse.socket");
    const env = {
      HOME: scratch(""),
      XDG_RUNTIME_DIR: scratch(""),
      PULSE_SERVER: `unix:${socket}`,
      NODE_PATH: scratch("peer/node_modules"),
    };
    const children: ReturnType<typeof spawn>[] = [];
    const start = (program: string, args: string[]) =>
      children[
        children.push(
          spawn(program, args, {
            env: { ...process.env, ...env },
            timeout: 30_000,
            killSignal: "SIGKILL",
          }),
        ) - 1
      ];
    const sinks = ["guitar", "speaker"].map(
      (name) =>
        `module-null-sink sink_name=${name} rate=48000 format=float32le norewinds=1 sink_properties=device.description=${name}`,
    );
    const modules = [`module-native-protocol-unix socket=${socket} auth-anonymous=1`, ...sinks];
    try {
      start("pulseaudio", [
        "-n",
        "--exit-idle-time=-1",
        "--use-pid-file=no",
        ...modules.map((each) => `--load=${each}`),
      ]);
      for (let tries = 0; (await run("pactl", ["info"], { env })).ending !== 0; tries++) {
        assert.ok(tries < 100, "the server does not start");
        await sleep(100);
      }
      const amp = (...args: string[]) => [COMMAND, "amp", "live", ...args];
      assert.match(
        await succeed(process.execPath, amp("--list-devices"), { env }),
        /2 out\tspeaker/,
      );

      // Its output is half of its input, rectified.
      const layers = {
        channels: 1,
        kernel_size: 1,
        dilations: [1],
        activation: "ReLU",
        head_size: 1,
        head_bias: false,
      };
      const file = {
        version: "0.5.4",
        architecture: "WaveNet",
        config: { layers: [layers] },
        weights: [1, 1, 0, 0, 0, 0, 1, 0.5],
      };
      const model = ["--model", saved("half.nam", JSON.stringify(file))];
      assert.match(
        (await run(process.execPath, amp(...model, "--input-device", "banjo"), { env })).stderr,
        /one input device like "banjo", found .*guitar/,
      );
      const live = start(
        process.execPath,
        amp(
          ...model,
          "--input-device",
          "guitar",
          "--output-device",
          "speaker",
          "--block-size",
          "512",
        ),
      );
      await once(live.stderr!, "data");
      const raw = [
        "--raw",
        "--format=float32le",
        "--rate=48000",
        "--channels=1",
        "--latency-msec=50",
      ];
      const heard: Buffer[] = [];
      start("parec", [...raw, "--device=speaker.monitor"]).stdout!.on("data", (data) =>
        heard.push(data),
      );
      const square = new Float32Array(96_000).map((_, i) => (i % 100 < 50 ? 0.5 : -0.25));
      await succeed(
        "pacat",
        [...raw, "--device=guitar", saved("square.raw", new Uint8Array(square.buffer))],
        { env },
      );
      await sleep(500);
      const levels = new Set(new Float32Array(new Uint8Array(Buffer.concat(heard)).buffer));
      assert.equal([...levels].sort(), [0, 0.25]);

      let printed = "";
      live.stdout!.on("data", (text) => (printed += text));
      live.kill("SIGINT");
      assert.equal(await once(live, "close"), [0, null]);
      const [blocks, underRuns] = printed.match(/\d+/g)!.map(Number);
      assert.ok(blocks > 100 && underRuns < blocks / 2, printed);

      const stalled = `const { loadAmp, playLive } = require("gradsmith/audio");
        const stall = ({ blocks }) => { for (const end = Date.now() + 300; blocks > 0 && Date.now() < end; ); };
        loadAmp(process.argv[1]).then((amp) => playLive(amp, { blockSize: 512, signal: AbortSignal.timeout(1900), onProgress: stall }))
          .then(({ underRuns }) => console.log(underRuns));`;
      assert.ok(Number(await succeed(process.execPath, ["-e", stalled, model[1]], { env })) >= 10);
    } finally {
      for (const child of children) child.kill("SIGKILL");
    }
  });
}

test.run();
