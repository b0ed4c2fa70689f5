// Schedules, clipping and penalties against PyTorch.

import { nn, optim, tensor, zeros, zerosLike, type Tensor } from "gradsmith";
import { functions, parity } from "./harness";
import { assertClose, exactly } from "./harness/compare";
import type { Mode } from "./harness/modes";

const lambdas = { inverse: (n: number) => 1 / (1 + n), halving: (n: number) => 0.5 ** n };

function build({ name, args: [...args] }, optimizer: optim.Optimizer) {
  if (name === "SequentialLR") args[0] = args[0].map((inner) => build(inner, optimizer));
  if (name === "LambdaLR") args[0] = lambdas[args[0]] ?? args[0].map((key) => lambdas[key]);
  return new optim.lrScheduler[name](optimizer, ...args);
}

/** Steps the schedules `inside` the step or after it. At `resumeAt`, new objects take over. */
function descend(mode: Mode, plan, steps: number, inside: boolean, resumeAt?: number) {
  const [x, y] = [0, 1].map(() => new nn.Parameter(tensor([1, -2], { dtype: "float64" })));
  const start = () => {
    const groups = [{ params: [x] }, { params: [y], lr: 0.02 }];
    const optimizer = new optim[plan.optimizer](groups, { lr: 0.1 });
    const schedules = plan.recipes.map((recipe) => build(recipe, optimizer));
    const advance = (given: unknown) => schedules.forEach((schedule) => schedule.step(given));
    const step = mode((given: unknown) => {
      optimizer.zeroGrad();
      x.square().add(y.square()).sum().backward();
      optimizer.step();
      if (inside) advance(given);
    });
    return { parts: [optimizer, ...schedules], step, advance };
  };
  let run = start();
  const rates = [run.parts.at(-1).getLastLr()];
  for (let i = 0; i < steps; i++) {
    if (i === resumeAt) {
      const saved = run.parts.map((part) => part.stateDict());
      run = start();
      run.parts.forEach((part, at) => part.loadStateDict(saved[at]));
    }
    const given = plan.given?.[i];
    const isMetric = plan.recipes[0].name === "ReduceLROnPlateau";
    run.step(inside ? (isMetric ? tensor(given, { dtype: "float64" }) : given) : undefined);
    if (!inside) run.advance(given);
    rates.push(run.parts.at(-1).getLastLr());
  }
  return [tensor(rates, { dtype: "float64" }), x.detach(), y.detach()];
}

function follow(mode: Mode, plan, steps: number) {
  const outside = descend(mode, plan, steps, false);
  assertClose(descend(mode, plan, steps, true, steps / 2), outside, "inside, resumed", exactly);
  return outside;
}

function clipped(clip: (parameters: Tensor[], ...args: never[]) => Tensor | void) {
  const procedure = (mode: Mode, grads: Tensor[], ...args: never[]) => {
    const parameters = grads.map((grad) => new nn.Parameter(zerosLike(grad)));
    parameters.forEach((parameter, i) => (parameter.grad = grads[i].clone()));
    const all = [...parameters, new nn.Parameter(zeros([2]))];
    const norm = mode(() => clip(all, ...args))() ?? null;
    return { norm, grads: parameters.map(({ grad }) => grad) };
  };
  return { procedure };
}

parity("schedules", {
  ...Object.fromEntries(
    Object.keys(optim.lrScheduler).map((name) => [name, { procedure: follow }]),
  ),
  clipGradNorm_: clipped(nn.utils.clipGradNorm_),
  clipGradValue_: clipped(nn.utils.clipGradValue_),
  ...functions(nn.utils, "l1Penalty l2Penalty"),
});
