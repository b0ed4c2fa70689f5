// Runs attention forward and backward once, and prints by how many bytes the peak memory rose.

import { F, randn, ready } from "gradsmith";
import type { AttentionJob } from "../attention";
import { readJob } from "../harness/serve";

function forwardAndBackward(shape: readonly number[]): void {
  const [q, k, v] = [0, 1, 2].map(() => randn(shape, { requiresGrad: true }));
  F.scaledDotProductAttention(q, k, v, { isCausal: true }).sum().backward();
}

const { shape } = readJob<AttentionJob>();
await ready();
forwardAndBackward(shape.with(2, 16));

const before = process.memoryUsage.rss();
forwardAndBackward(shape);
console.log(process.resourceUsage().maxRSS * 1024 - before);
