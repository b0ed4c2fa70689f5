// The public namespaces, refusing the extra arguments that JavaScript would drop. This file exports
// the originals, and then shadows them with wrapped copies. The copies are marked internal, so the
// published declarations keep the originals, with their types and comments.
//
// In the browser build, scripts/bundle-browser.js replaces this file with a module for each
// namespace, from which a bundler can drop the members that a program does not use.

import { strictNamespace } from "../../kernels/base/strict";
import * as members from "./members";
import { wrapMember } from "./wrap";

export * from "./members";

/** @internal */
export const { nn, F, optim, passes, codegen, nnl, onnx, tensorflow } = strictNamespace(
  members,
  (namespace, originals) =>
    strictNamespace(originals as object, (name, member) => wrapMember(namespace, name, member)),
);

/** @internal The constant shadows the types in `nn` too. These are the ones that the packs use. */
// eslint-disable-next-line @typescript-eslint/no-namespace
export declare namespace nn {
  type Buffer = members.nn.Buffer;
  type Conv1d = members.nn.Conv1d;
  type Embedding = members.nn.Embedding;
  type Layer = members.nn.Layer;
  type Linear = members.nn.Linear;
  type LSTM = members.nn.LSTM;
  type Module = members.nn.Module;
  type ModuleList<Item extends Module = Layer> = members.nn.ModuleList<Item>;
  type Parameter = members.nn.Parameter;
  type Sequential = members.nn.Sequential;
}
