// gradsmith's compiled training step of an amp model.

import { compile, F, loadTensors, optim, ready } from "gradsmith";
import { loadAmp } from "gradsmith/audio";
import type { AmpJob } from "../amps";
import { ourLabel } from "../harness/internals";
import { readJob, serve } from "../harness/serve";

const job = readJob<AmpJob>();
await ready();
const amp = (await loadAmp(job.model)).train();
const { x, y } = await loadTensors(job.batch);
const optimizer = new optim.Adam(amp.parameters());
const step = compile(() => {
  optimizer.zeroGrad();
  const loss = F.mseLoss(amp.forward(x), y);
  loss.backward();
  optimizer.step();
  return loss;
});
const work = (): number => step().item();
await serve(`${ourLabel()} compiled`, [work(), work(), work()], work);
