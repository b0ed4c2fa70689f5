// The engine, as the folders below it see it.

import "./methods";

export { straightThrough } from "./straight-through";
export * from "./anomaly";
export * from "./backward";
export * from "./checks";
export * from "./create";
export * from "./dispatch";
export * from "./einsum";
export * from "./function";
export * from "./gradcheck";
export * from "./gradient-hooks";
export * from "./join";
export { where } from "./methods/binary";
export * from "./op";
export * as ops from "./ops";
export * from "./pointwise";
export * from "./promote";
export * from "./random";
export * from "./scope";
export * from "./search";
export * from "./storage";
export * from "./strict";
export * from "./tape";
export * from "./tensor";
export * from "./tracing";
export * from "./value-checks";
