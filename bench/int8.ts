// Int8 against float32, as a plan and as generated C.

import { codegen, compile, manualSeed, noGrad, type Tensor } from "gradsmith";
import { quantize } from "gradsmith/quantize";
import { formatTimes, median, type Settings, type Workload } from "./harness/benchmark";
import { MODELS, randomBatch, type ModelName } from "./models";

/** Gives the first's time over the second's. They take turns in slices, in this process. */
function race(label: string, both: (() => Tensor)[], { rounds, seconds }: Settings): number {
  const times = both.map((): number[] => []);
  for (let turn = 0; turn < 10 * rounds; turn++) {
    const started = performance.now();
    let repeats = 0;
    for (; performance.now() - started < 100 * seconds; repeats++) noGrad(both[turn % 2]);
    times[turn % 2].push((performance.now() - started) / 1000 / repeats);
  }
  const ratio = median(times[0]) / median(times[1]);
  console.log(
    `  ${label.padEnd(5)} float32 ${formatTimes(times[0])}  int8 ${formatTimes(times[1])}  ratio ${ratio.toFixed(2)}`,
  );
  return ratio;
}

function int8(name: ModelName, batch: number): Workload {
  return {
    name: `int8/${name}-${batch}`,
    async run(settings) {
      manualSeed(0);
      const [model, { x }] = [MODELS[name].build().eval(), randomBatch(MODELS[name], batch)];
      const both = [model, quantize(model, { calibration: x })];
      const built = await Promise.all(both.map((each) => codegen.build(each, { inputs: [x] })));
      race(
        "C",
        built.map((each) => () => each.predict(x)),
        settings,
      );
      const plans = both.map((each) => compile((input: Tensor) => each.forward(input) as Tensor));
      return race(
        "plan",
        plans.map((plan) => () => plan(x)),
        settings,
      );
    },
  };
}

export const INT8 = [int8("cnn", 1), int8("cnn", 64), int8("mlp", 1), int8("resblock", 1)];
