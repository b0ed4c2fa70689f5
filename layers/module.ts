// The base of every layer and model.

import {
  activeScopes,
  activeTracer,
  badArgument,
  checkBoolean,
  checkDType,
  checkFunction,
  checkOptions,
  entriesOf,
  pathOf,
  reword,
  strictMethods,
  withScopes,
  type RemovableHandle,
  type Scope,
  type Tensor,
} from "../autograd";
import { isFloat } from "../kernels/base/dtype";
import { GradsmithError } from "../kernels/base/errors";
import { addHook, runWithHooks, type HookOptions } from "./hooks";
import { inSnakeCase, usesSnakeCase } from "./snake-case";
import { matching, type NamePattern } from "./utils/name-pattern";
import { isTraining, setTraining } from "./mode";
import { Buffer, Parameter } from "./parameter";
import { loadInto, type IncompatibleKeys, type StateDict } from "./state-dict";
import { forwardOf, targetOf, watching } from "./watching";

/** A module that takes one tensor and gives one. */
export interface Layer extends Module {
  forward(x: Tensor): Tensor;
}

type Member = Module | Parameter | Buffer;
type Named<Value> = [name: string, value: Value];

const join = (prefix: string, name: string): string =>
  prefix && name ? `${prefix}.${name}` : prefix || name;

const isObject = (value: unknown): boolean => typeof value === "object" && value !== null;

/**
 * The members in a field, which may be one, or hold some in arrays, maps, sets and plain objects.
 * A field may also hold data of any size and depth, with cycles.
 */
function membersIn(field: Named<unknown>): Named<Member>[] {
  const members: Named<Member>[] = [];
  const seen = new Set<unknown>();
  const pending = [field];
  for (let next; (next = pending.pop());) {
    const [name, value] = next;
    if (value instanceof Module || value instanceof Parameter || value instanceof Buffer) {
      members.push([name, value]);
    } else if (
      !seen.has(value) &&
      (Array.isArray(value) ? value.some(isObject) : isObject(value))
    ) {
      seen.add(value);
      for (const [key, item] of entriesOf(value).reverse()) {
        if (isObject(item)) pending.push([join(name, String(key)), item]);
      }
    }
  }
  return members;
}

function firstOfEach<Value>(entries: readonly Named<Value>[]): Named<Value>[] {
  const seen = new Set<Value>();
  return entries.filter(([, value]) => !seen.has(value) && seen.add(value));
}

/** Puts the layer at the start of an error, in place of its operator if that has the same name. */
function blame(error: unknown, type: string, path: string): void {
  if (!(error instanceof GradsmithError) || error.layer !== undefined) return;
  const { message } = error;
  error.layer = path ? `${type} "${path}"` : type;
  const namesake = message.match(/^\w+/)?.[0].toLowerCase() === type.toLowerCase();
  reword(error, error.layer + (namesake ? message.slice(type.length) : `: ${message}`));
}

/** Runs the `forward` of a module's class between its hooks, noting that it is this module's. */
function runForward(module: Module, target: Module, inputs: unknown[]): unknown {
  const forward = forwardOf(target);
  if (!forward) throw new GradsmithError(`${target.constructor.name} has no forward method.`);
  const scopes: Scope[] = [...activeScopes(), module];
  activeTracer()?.enter?.(module);
  try {
    return withScopes(scopes, () => runWithHooks(module, inputs, forward));
  } catch (error) {
    blame(error, target.constructor.name, pathOf(scopes));
    throw error;
  }
}

/**
 * Extend this and write `forward`. Fields that hold a {@link Parameter}, a {@link Buffer} or another
 * module register themselves, also from inside arrays, maps, sets and plain objects.
 */
export abstract class Module {
  constructor() {
    const module = watching(this);
    module.bindForward();
    return module;
  }

  /** @internal Makes every call of `forward` go through {@link runForward}. */
  protected bindForward(): void {
    const target = targetOf(this);
    Object.defineProperty(target, "forward", {
      value: (...inputs: unknown[]) => runForward(this, target, inputs),
      configurable: true,
      writable: true,
    });
  }

  /** Whether layers such as Dropout and BatchNorm behave as for training. */
  get training(): boolean {
    return isTraining(this);
  }

  set training(mode: boolean) {
    setTraining(this, mode);
  }

  /** Computes the module's output. */
  abstract forward(...inputs: unknown[]): unknown;

  /** @internal The fields, under the names that they have in a state dict. */
  scopeFields(): [string, unknown][] {
    const fields = Object.entries(activeTracer() ? this : targetOf(this));
    return usesSnakeCase(this) ? inSnakeCase(fields) : fields;
  }

  /** @internal What `toString` shows between the parentheses. */
  protected describeSettings(): string {
    return "";
  }

  private ownMembers(): Named<Member>[] {
    return this.scopeFields().flatMap(membersIn);
  }

  /** Every path to a module. One that is shared comes more than once; a cycle is not followed. */
  private allModules(path = "", ancestors: readonly Module[] = []): Named<Module>[] {
    const inside = [...ancestors, this];
    const nested = this.namedChildrenWithRepeats().flatMap(([name, child]) =>
      inside.includes(child) ? [] : child.allModules(join(path, name), inside),
    );
    return [[path, this], ...nested];
  }

  private namedChildrenWithRepeats(): Named<Module>[] {
    return this.ownMembers().filter((entry): entry is Named<Module> => entry[1] instanceof Module);
  }

  /** For each module in turn, its parameters and then its buffers: PyTorch's order. */
  private allTensors(): Named<Parameter | Buffer>[] {
    return this.allModules().flatMap(([path, module]) => {
      const members = module.ownMembers();
      return [Parameter, Buffer].flatMap((kind) =>
        members.flatMap(([name, member]): Named<Parameter | Buffer>[] =>
          member instanceof kind ? [[join(path, name), member]] : [],
        ),
      );
    });
  }

  /** The modules directly inside this one, as `[name, module]`. */
  namedChildren(): [string, Module][] {
    return firstOfEach(this.namedChildrenWithRepeats());
  }

  /** The modules directly inside this one. */
  children(): Module[] {
    return this.namedChildren().map(([, child]) => child);
  }

  /** This module, named `""`, and every module inside it, as `[path, module]`. */
  namedModules(): [string, Module][] {
    return firstOfEach(this.allModules());
  }

  /** This module and every module inside it. */
  modules(): Module[] {
    return this.namedModules().map(([, module]) => module);
  }

  /** Every parameter, once, as `[name, parameter]`. */
  namedParameters(): [string, Parameter][] {
    return firstOfEach(this.allTensors()).filter(
      (entry): entry is Named<Parameter> => entry[1] instanceof Parameter,
    );
  }

  /** Every parameter, once. */
  parameters(): Parameter[] {
    return this.namedParameters().map(([, parameter]) => parameter);
  }

  /** Every buffer, once, as `[name, buffer]`. */
  namedBuffers(): [string, Buffer][] {
    return firstOfEach(this.allTensors()).filter(
      (entry): entry is Named<Buffer> => entry[1] instanceof Buffer,
    );
  }

  /** Every buffer, once. */
  buffers(): Buffer[] {
    return this.namedBuffers().map(([, buffer]) => buffer);
  }

  /** Calls `fn` on every module inside this one, children first, and then on this one. */
  apply(fn: (module: Module) => void): this {
    checkFunction("apply", "its argument", fn);
    const visited = new Set<Module>();
    const visit = (module: Module): void => {
      if (visited.has(module)) return;
      visited.add(module);
      for (const [, child] of module.namedChildren()) visit(child);
      fn(module);
    };
    visit(this);
    return this;
  }

  /** Puts this module, and all inside it, in training mode or, with `false`, in evaluation mode. */
  train(mode = true): this {
    checkBoolean("train", "mode", mode);
    for (const [, module] of this.namedModules()) module.training = mode;
    return this;
  }

  /** Puts this module, and all inside it, in evaluation mode. */
  eval(): this {
    return this.train(false);
  }

  /** Freezes parameters with `false`, or makes them trainable: all, or `only` those of some names. */
  requiresGrad_(wanted = true, options: { readonly only?: NamePattern } = {}): this {
    const { only } = checkOptions("requiresGrad_", options, ["only"]);
    // A tied parameter answers to each of its names.
    const named = this.allTensors().filter(([, tensor]) => tensor instanceof Parameter);
    const chosen = only === undefined ? this.parameters() : matching("requiresGrad_", named, only);
    for (const parameter of chosen) parameter.requiresGrad = wanted;
    return this;
  }

  /**
   * Calls `hook` before each `forward`. If it returns a tensor or an array, those are the inputs. In
   * a compiled function, its JavaScript runs only while tracing.
   */
  registerForwardPreHook<Self extends Module>(
    this: Self,
    hook: (module: Self, inputs: Parameters<Self["forward"]>) => unknown,
    options: HookOptions = {},
  ): RemovableHandle {
    return addHook("registerForwardPreHook", this, { when: "before", run: hook }, options);
  }

  /**
   * Calls `hook` after each `forward`. If it returns a tensor, an array or a plain object, that is the
   * output. In a compiled function, its JavaScript runs only while tracing.
   */
  registerForwardHook<Self extends Module>(
    this: Self,
    hook: (
      module: Self,
      inputs: Parameters<Self["forward"]>,
      output: ReturnType<Self["forward"]>,
    ) => unknown,
    options: HookOptions = {},
  ): RemovableHandle {
    return addHook("registerForwardHook", this, { when: "after", run: hook }, options);
  }

  /** Sets the gradient of every parameter to `null`. */
  zeroGrad(): void {
    for (const parameter of this.parameters()) parameter.grad = null;
  }

  /** Converts every float parameter and buffer. Each stays the same object. */
  to(dtype: "float32" | "float64"): this {
    if (!isFloat(checkDType("to", dtype))) throw badArgument("to", "float32 or float64", dtype);
    for (const [, tensor] of firstOfEach(this.allTensors())) {
      if (!isFloat(tensor.dtype) || tensor.dtype === dtype) continue;
      const { requiresGrad, grad } = tensor;
      tensor.requiresGrad = false;
      const { storage } = tensor.to(dtype);
      // To a backward pass that is still to come, this is a change in place.
      storage.version = tensor.storage.settledVersion() + 1;
      Object.assign(tensor, { storage, dtype, rewrites: 0 });
      tensor.requiresGrad = requiresGrad;
      tensor.grad = grad && grad.to(dtype);
    }
    return this;
  }

  /**
   * The parameters and buffers under PyTorch's keys. As there, the tensors share the module's
   * memory: `clone()` each one to keep a snapshot.
   */
  stateDict(): StateDict {
    return Object.fromEntries(
      [...this.scopeTensors()].map(([key, tensor]) => [key, tensor.detach()]),
    );
  }

  /**
   * Copies `state` into the parameters and buffers. With `strict: false`, keys may be missing or
   * extra. An error lists every key that does not fit, and leaves the module as it was.
   */
  loadStateDict(
    state: Readonly<StateDict>,
    options: { readonly strict?: boolean } = {},
  ): IncompatibleKeys {
    const { strict = true } = checkOptions("loadStateDict", options, ["strict"]);
    checkBoolean("loadStateDict", "strict", strict);
    return loadInto(`${this.constructor.name}.loadStateDict`, this.scopeTensors(), state, strict);
  }

  /** @internal */
  scopePaths(): ReadonlyMap<Scope, string> {
    return new Map(this.namedModules().map(([path, module]) => [module, path]));
  }

  /** @internal */
  scopeTensors(): ReadonlyMap<string, Tensor> {
    const tensors = new Map<string, Tensor>();
    for (const [key, tensor] of this.allTensors()) {
      if (tensor instanceof Buffer && !tensor.persistent) continue;
      if ((tensors.get(key) ?? tensor) !== tensor) {
        throw new GradsmithError(`${this.constructor.name} has two tensors named "${key}".`);
      }
      tensors.set(key, tensor);
    }
    return tensors;
  }

  /** The module and those inside it, as an indented tree. */
  toString(): string {
    const render = (module: Module, ancestors: readonly Module[]): string => {
      const head = `${module.constructor.name}(${module.describeSettings()}`;
      const inside = [...ancestors, module];
      const lines = module
        .namedChildrenWithRepeats()
        .filter(([, child]) => !inside.includes(child))
        .map(([name, child]) => `\n(${name}): ${render(child, inside)}`.replaceAll("\n", "\n  "));
      return lines.length > 0 ? `${head}${lines.join("")}\n)` : `${head})`;
    };
    return render(this, []);
  }

  /** @internal */
  [Symbol.for("nodejs.util.inspect.custom")](): string {
    return this.toString();
  }
}

strictMethods(Module.prototype);
