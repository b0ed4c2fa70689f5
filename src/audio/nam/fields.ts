// Reading an object of JSON field by field, with errors that name the field.

import { describe, isPlainObject } from "../../../kernels/base/checks";
import { FileError } from "../../../kernels/base/errors";
import { mismatch, quote } from "../../io/diagnose";

const MAX_SIZE = 2 ** 20;

export class Field {
  constructor(
    private readonly source: string,
    private readonly path: string,
    readonly value: unknown,
  ) {}

  /** Whether it is there, and neither `null` nor `false`. */
  get isSet(): boolean {
    return this.value !== undefined && this.value !== null && this.value !== false;
  }

  expected(what: string): FileError {
    const found = this.value === undefined ? "nothing" : describe(this.value);
    return mismatch(this.source, `${this.path || "it"} to be ${what}`, found);
  }

  unsupported(feature: string): FileError {
    return new FileError(
      `${this.source}: ${feature} is not supported (at ${this.path || "the top"}).`,
    );
  }

  /** The first of `keys` that is there. The trainer and the file spell some fields differently. */
  get(...keys: string[]): Field {
    const { source, path, value } = this;
    if (!isPlainObject(value)) throw this.expected("an object");
    const key = keys.find((each) => Object.hasOwn(value, each)) ?? keys[0];
    return new Field(source, path ? `${path}.${key}` : key, value[key]);
  }

  /** An object that may be left out. */
  orEmpty(): Field {
    return this.isSet ? this : new Field(this.source, this.path, {});
  }

  /** Refuses any other field that is set, since leaving it out could change the sound. */
  only(keys: readonly string[]): this {
    const other = Object.keys(Object(this.value)).find(
      (key) => !keys.includes(key) && this.get(key).isSet,
    );
    if (other !== undefined) throw this.get(other).unsupported(`the field ${quote(other)}`);
    return this;
  }

  list(): Field[] {
    const { source, path, value } = this;
    if (!Array.isArray(value) || value.length === 0)
      throw this.expected("an array that is not empty");
    return value.map((item, i) => new Field(source, `${path}[${i}]`, item));
  }

  /** One for each of `count` layers, from an array or from a single value for all. */
  each(count: number): Field[] {
    if (!Array.isArray(this.value)) return new Array<Field>(count).fill(this);
    if (this.value.length !== count) throw this.expected(`an array of length ${count}`);
    return this.list();
  }

  size(fallback?: number): number {
    const value = this.value ?? fallback;
    if (Number.isInteger(value) && Number(value) >= 1 && Number(value) <= MAX_SIZE)
      return Number(value);
    throw this.expected(`a whole number from 1 to ${MAX_SIZE}`);
  }

  /** A size that the others decide. */
  equals(size: number): number {
    if ((this.value ?? size) !== size) throw this.expected(String(size));
    return size;
  }

  number(fallback?: number): number {
    const value = this.value ?? fallback;
    if (typeof value === "number" && Number.isFinite(Math.fround(value))) return value;
    throw this.expected("a number");
  }

  flag(fallback?: boolean): boolean {
    const value = this.value ?? fallback;
    if (typeof value === "boolean") return value;
    throw this.expected("true or false");
  }

  /** The one of `names` that it is, in any letter case. */
  choice<Name extends string>(kind: string, names: readonly Name[]): Name {
    const { value } = this;
    if (typeof value !== "string") throw this.expected(`one of ${names.join(", ")}`);
    const name = names.find((each) => each.toLowerCase() === value.trim().toLowerCase());
    if (name) return name;
    throw new FileError(
      `${this.unsupported(`the ${kind} ${quote(value)}`).message} There are ${names.join(", ")}.`,
    );
  }
}
