// Deep copies of modules, from which PyTorch's stacks are built.

import { isPlainObject, kindOf, Tensor } from "../../autograd";
import { ModuleDict, ModuleList } from "../collections";
import { Product, Residual, Sequential, Sum } from "../containers";
import { Module } from "../module";
import { Buffer, Parameter } from "../parameter";

type Copy = (value: unknown) => unknown;

function copyTensor(x: Tensor): Tensor {
  const values = x.detach().clone();
  if (x instanceof Parameter) return new Parameter(values, { requiresGrad: x.requiresGrad });
  return x instanceof Buffer ? new Buffer(values, { persistent: x.persistent }) : values;
}

/** An instance of the same class without its fields. Containers keep their items out of those. */
function blankLike(module: Module, copy: Copy): object {
  const type = module.constructor;
  if (module instanceof ModuleList) return Reflect.construct(ModuleList, [copy([...module])], type);
  const container = [Sequential, Residual, Sum, Product, ModuleDict].find(
    (each) => module instanceof each,
  );
  if (!container) return Reflect.construct(Module, [], type);
  const items = module.scopeFields().filter(([name]) => !Object.hasOwn(module, name));
  return Reflect.construct(container, [copy(Object.fromEntries(items))], type);
}

/** A module with the same fields, and tensors of its own. It has no hooks, and no `#private` fields. */
export function copyModule<Original extends Module>(original: Original): Original {
  const copies = new Map<unknown, unknown>();
  const fill = (source: object, blank: object): object => {
    copies.set(source, blank);
    for (const [name, item] of Object.entries(source)) Reflect.set(blank, name, copy(item));
    return blank;
  };
  const make = (value: unknown): unknown => {
    if (value instanceof Tensor) return copyTensor(value);
    if (value instanceof Module) {
      return Object.assign(fill(value, blankLike(value, copy)), { training: value.training });
    }
    if (Array.isArray(value)) return fill(value, []);
    if (isPlainObject(value)) return fill(value, {});
    const items = (): unknown => copy([...(value as Iterable<unknown>)]);
    if (kindOf(value) === "Map") return new Map(items() as [unknown, unknown][]);
    return kindOf(value) === "Set" ? new Set(items() as unknown[]) : value;
  };
  const copy: Copy = (value) => {
    if (typeof value !== "object") return value;
    if (!copies.has(value)) copies.set(value, make(value));
    return copies.get(value);
  };
  return copy(original) as Original;
}
