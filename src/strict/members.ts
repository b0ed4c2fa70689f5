// The public namespaces, before they are wrapped. scripts/bundle-browser.js reads these lines.

export * as nn from "../../layers";
export * as F from "../../layers/functional";
export * as optim from "../../optim";
export * as passes from "../../passes";
export * as codegen from "../codegen";
export * as nnl from "../formats/nnl";
export * as onnx from "../formats/onnx";
export * as tensorflow from "../formats/tensorflow";
