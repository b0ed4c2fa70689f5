// The engine, as the folders below it see it.

import "./methods";

export * from "../kernels/base/strict";
export { straightThrough } from "./tape/straight-through";
export * from "./tape/anomaly";
export * from "./axes";
export * from "./tape/backward";
export { checkpoint } from "./tape/checkpoint";
export * from "./arguments/checks";
export * from "./functions/create";
export * from "./dispatch";
export * from "./functions/einsum";
export * from "./tape/function";
export * from "./tape/gradcheck";
export * from "./tape/gradient-hooks";
export * from "./functions/join";
export { where } from "./methods/binary";
export { isReadable } from "./methods/reading";
export * from "./op";
export * as ops from "./ops";
export * from "./pointwise";
export * from "./arguments/promote";
export * from "./functions/random";
export { saveForBackward } from "./tape/saved";
export * from "./scope";
export * from "./functions/search";
export * from "./storage";
export * from "./tape/tape";
export * from "./tensor";
export * from "./tracing";
export * from "./arguments/value-checks";
export * from "./vmap";
