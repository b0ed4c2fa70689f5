// Prints how far a model's result moves on its way through ONNX into compiled C.

import { codegen, nn, onnx, randn } from "gradsmith";

const model = new nn.Sequential(new nn.Linear(4, 8), new nn.Tanh(), new nn.Linear(8, 2));
const x = randn([1, 4]);
await onnx.save(model, "model.onnx", { inputs: [x] });
const compiled = await codegen.build(await onnx.load("model.onnx"), { inputs: [x] });
console.log(compiled.predict(x).sub(model.forward(x)).abs().amax().item().toFixed(9));
