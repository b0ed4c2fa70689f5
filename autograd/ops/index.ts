// Every operator.

export * from "./attention";
export * from "./elementwise";
export * from "./indexing";
export * from "./int8";
export * from "./layout";
export * from "./lines";
export * from "./matmul";
export * from "./norm";
export * from "./random";
export * from "./recurrent";
export * from "./reduce";
export * from "./rotary";
export * from "./softmax";
export * from "./update";
export * from "./window";
