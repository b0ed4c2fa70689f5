// The conditions under which a trace can be used again: what it read is still the same.

import { fieldWrites, isSelfGuarding, kindOf, Tensor } from "../../autograd";
import { isTraced } from "./tree";

/** Whether a trace still holds. A guard allocates nothing, since a stream asks on every block. */
export type Guard = () => boolean;

function allHold(guards: readonly Guard[]): boolean {
  for (let i = 0; i < guards.length; i++) if (!guards[i]()) return false;
  return true;
}

/** A longer list is data rather than settings, and too slow to compare on every call. */
const MAX_ITEMS = 1000;
/** How many levels of objects are watched inside a field. */
const MAX_DEPTH = 4;

interface Collection {
  readonly length?: number;
  readonly size?: number;
  forEach(visit: (item: unknown, key: unknown) => void): void;
}

const isCollection = (value: object): value is Collection =>
  /^(Map|Set|\w*Array)$/.test(kindOf(value));

/** Gives the function that visits the items of a collection, or the fields of any other object. */
function visitorOf(object: object): Collection["forEach"] {
  if (isCollection(object)) return (visit) => object.forEach(visit);
  return (visit) => {
    for (const key in object) visit(Reflect.get(object, key), key);
  };
}

function itemsOf(object: object): unknown[] {
  const items: unknown[] = [];
  visitorOf(object)((item, key) => items.push(item, key));
  return items;
}

/** The objects among `values`, and those inside them, whose contents are watched. */
function objectsIn(values: readonly unknown[]): Set<object> {
  const objects = new Set<object>();
  for (let depth = 0; depth < MAX_DEPTH && objects.size < MAX_ITEMS; depth++) {
    values = values.flatMap((value) => {
      if (typeof value !== "object" || value === null || objects.has(value)) return [];
      if (value instanceof Tensor || isSelfGuarding(value)) return [];
      if (isCollection(value) && (value.length ?? value.size ?? 0) > MAX_ITEMS) return [];
      objects.add(value);
      return itemsOf(value);
    });
  }
  return objects;
}

const withContents = (value: unknown): unknown[] => [
  value,
  ...[...objectsIn([value])].flatMap(itemsOf),
];

/** What a module keeps of a trace, such as its last activation, is the same whichever trace it was. */
const isSame = (a: unknown, b: unknown): boolean => Object.is(a, b) || (isTraced(a) && isTraced(b));

const canChange = (object: object): boolean => isCollection(object) || !Object.isFrozen(object);

function sameItems(array: readonly unknown[]): Guard {
  const items = [...array];
  return () => {
    for (let i = 0; i < items.length; i++) if (!isSame(array[i], items[i])) return false;
    return array.length === items.length;
  };
}

function sameContents(object: object): Guard {
  if (Array.isArray(object)) return sameItems(object);
  const [items, forEach] = [itemsOf(object), visitorOf(object)];
  let next = 0;
  const compare = (item: unknown, key: unknown): void => {
    next = isSame(item, items[next]) && key === items[next + 1] ? next + 2 : NaN;
  };
  return () => {
    next = 0;
    forEach(compare);
    return next === items.length;
  };
}

/** An inherited getter is not called: it reads fields, which are watched in their turn. */
const ownField = (owner: object, key: PropertyKey): unknown =>
  Object.hasOwn(owner, key) ? Reflect.get(owner, key) : undefined;

export class Guards {
  private readonly conditions: Guard[] = [];
  /** The fields that were read, each with what it held and contained at first. */
  private readonly fields = new Map<object, Map<PropertyKey, unknown[]>>();
  private readonly objects = new Set<object>();

  add(guard: Guard): void {
    this.conditions.push(guard);
  }

  /** Watches one field of `owner` or, without a key, all that it holds. */
  watch(owner: object, key?: PropertyKey): void {
    if (key === undefined) return void this.objects.add(owner);
    const read = this.fields.get(owner) ?? new Map<PropertyKey, unknown[]>();
    this.fields.set(owner, read);
    if (!read.has(key)) read.set(key, withContents(ownField(owner, key)));
  }

  /** Whether a field got a new tensor or a flipped flag, as in code that makes state on first use. */
  hasNewState(): boolean {
    const isNew = (value: unknown, i: number, before: readonly unknown[]): boolean =>
      value instanceof Tensor
        ? !before.includes(value)
        : typeof value === "boolean" && value !== before[i];
    return [...this.fields].some(([owner, read]) =>
      [...read].some(([key, before]) =>
        withContents(ownField(owner, key)).some((value, i) => isNew(value, i, before)),
      ),
    );
  }

  /** A guard that holds while the watched fields and objects are as they are now. */
  sameFields(): Guard {
    const held: unknown[] = [...this.objects];
    const fields = [...this.fields].flatMap(([owner, read]) =>
      [...read.keys()].map((key): Guard => {
        const value = ownField(owner, key);
        held.push(value);
        return () => isSame(ownField(owner, key), value);
      }),
    );
    const contents = [...objectsIn(held)].filter(canChange).map(sameContents);
    let checkedAt = fieldWrites.count;
    return () => {
      if (checkedAt !== fieldWrites.count && !allHold(fields)) return false;
      checkedAt = fieldWrites.count;
      return allHold(contents);
    };
  }

  /** One guard for the fields and all other conditions. */
  combined(): Guard {
    const guards = [...this.conditions, this.sameFields()];
    return () => allHold(guards);
  }
}
