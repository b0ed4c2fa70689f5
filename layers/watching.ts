// The proxy that every module is. A tracer learns through it which fields a trace depends on.

import { activeTracer, fieldWrites, guardsItself } from "../autograd";

type Forward = (...inputs: unknown[]) => unknown;

const TARGET = Symbol("target");
const fieldForwards = new WeakMap<object, Forward>();
const withFunctions = new WeakSet<object>();

/** Whether a field was ever given a function, such as an activation or another `forward`. */
export const holdsFunction = (module: object): boolean => withFunctions.has(targetOf(module));

/** The object behind a module, whose fields can be read quickly and with no tracer seeing it. */
export function targetOf<Owner extends object>(module: Owner): Owner {
  return Reflect.get(module, TARGET) as Owner;
}

/** The `forward` that a module's class gives it, as a method or as an arrow function in a field. */
export function forwardOf(target: object): Forward | undefined {
  return fieldForwards.get(target) ?? Object.getPrototypeOf(target).forward;
}

const traps: ProxyHandler<object> = {
  get(target, key, module) {
    if (key === TARGET) return target;
    activeTracer()?.watch?.(target, key);
    return Reflect.get(target, key, module);
  },
  ownKeys(target) {
    activeTracer()?.watch?.(target);
    return Reflect.ownKeys(target);
  },
  deleteProperty(target, key) {
    fieldWrites.count++;
    return Reflect.deleteProperty(target, key);
  },
  // A field would hide the `forward` that runs the hooks. An assignment later on is meant to.
  defineProperty(target, key, field) {
    fieldWrites.count++;
    const isFunction = typeof field.value === "function";
    if (isFunction) withFunctions.add(target);
    const isForward = isFunction && key === "forward";
    if (!isForward || (!field.enumerable && forwardOf(target)))
      return Reflect.defineProperty(target, key, field);
    fieldForwards.set(target, field.value);
    return true;
  },
};

export function watching<Owner extends object>(target: Owner): Owner {
  const module = new Proxy(target, traps) as Owner;
  guardsItself(module);
  return module;
}
