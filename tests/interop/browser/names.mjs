// Every public name. Listing them keeps a bundler from dropping any, so this is a program of its own.

import * as gradsmith from "gradsmith";

const { nn, F, optim, passes, onnx, nnl, codegen } = gradsmith;

globalThis.names = [gradsmith, nn, F, optim, passes, onnx, nnl, codegen].map((space) =>
  Object.keys(space)
    .filter((name) => !["default", "__esModule", "module.exports"].includes(name))
    .sort(),
);
