// gradsmith's matmul kernel. Like its peer, it writes each product over the one before.

import { loadTensors, ready } from "gradsmith";
import { ourLabel, runKernel } from "../harness/internals";
import { readJob, serve } from "../harness/serve";
import type { SgemmJob } from "../sgemm";

const { factors, transposeA, transposeB, checked } = readJob<SgemmJob>();
await ready();

const { a, b } = await loadTensors(factors);
const inputs = [a, b].map((x) => ({ shape: x.shape, dtype: x.dtype, values: x.data() }));
const shape = [a.shape[transposeA ? 1 : 0], b.shape[transposeB ? 0 : 1]];
const values = new Float32Array(shape[0] * shape[1]);
const outputs = [{ shape, dtype: a.dtype, values }];

const work = (): unknown => runKernel("matmul", inputs, outputs, { transposeA, transposeB });
work();
const output = checked.map((position) => values[position]);
await serve(ourLabel(), output, work);
