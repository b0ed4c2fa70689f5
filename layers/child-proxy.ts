// The base of Sequential, ModuleDict and the like: a proxy that shows their children as properties.

import { guardsItself } from "../autograd";
import { Module } from "./module";

/** The position that a property's name stands for, as in `model[-1]`. */
export const positionOf = (key: string): number | undefined =>
  /^-?\d+$/.test(key) ? Number(key) : undefined;

/** A member of the class, such as `forward`, hides a child of the same name. */
const childAt = (target: object, self: Container, key: string | symbol): Module | undefined =>
  typeof key === "string" && !(key in target) ? self.findChild(key) : undefined;

/**
 * A container's children may have any name, so it stores them apart from its fields. A proxy makes
 * them act as properties, since `model.fc = head` would otherwise leave the old layer running.
 */
export abstract class Container extends Module {
  constructor() {
    super();
    const self: this = new Proxy(this, {
      get: (target, key) => childAt(target, self, key) ?? Reflect.get(target, key, self),
      has: (target, key) => key in target || childAt(target, self, key) !== undefined,
      set(target, key, value) {
        const isChild = typeof key === "string" && (value instanceof Module || !(key in target));
        return (isChild && self.assignChild(key, value)) || Reflect.set(target, key, value, self);
      },
      // Class fields of a subclass arrive here. One without a value only declares a child's type.
      defineProperty(target, key, field) {
        const { value } = field;
        const isChild = childAt(target, self, key) !== undefined;
        if (isChild && value instanceof Module) return self.assignChild(key as string, value);
        const isBare = isChild && "value" in field && value === undefined;
        return isBare || Reflect.defineProperty(target, key, field);
      },
      deleteProperty(target, key) {
        if (childAt(target, self, key)) self.removeChild(key as string);
        return Reflect.deleteProperty(target, key);
      },
    });
    guardsItself(self);
    self.bindForward();
    return self;
  }

  /** @internal The child that the property `key` stands for. */
  abstract findChild(key: string): Module | undefined;

  /** @internal Puts `value` in that child's place, or returns `false` if `key` is a plain field. */
  abstract assignChild(key: string, value: unknown): boolean;

  /** @internal Removes a child that {@link findChild} finds. */
  abstract removeChild(key: string): void;
}
