// The names that PyTorch gives a layer's fields in a state dict: `runningMean` is `running_mean`.

/** The prototypes of the layers that have called {@link useSnakeCase}. */
const renaming = new WeakSet<object>();

const toSnakeCase = (name: string): string =>
  name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

/**
 * Has a layer save its fields under those names, and lets them be read and assigned so too.
 * Assigning to `out_proj` would otherwise add a member, and leave `outProj` in use.
 */
export function useSnakeCase(layer: object): void {
  renaming.add(Object.getPrototypeOf(layer));
  for (const [name, value] of Object.entries(layer)) {
    if (typeof value !== "object" || toSnakeCase(name) in layer) continue;
    Object.defineProperty(Object.getPrototypeOf(layer), toSnakeCase(name), {
      get(this: Record<string, unknown>) {
        return this[name];
      },
      set(this: Record<string, unknown>, member: unknown) {
        this[name] = member;
      },
    });
  }
}

export const usesSnakeCase = (layer: object): boolean => renaming.has(Object.getPrototypeOf(layer));

export function inSnakeCase(fields: readonly [string, unknown][]): [string, unknown][] {
  return fields.map(([name, value]) => [toSnakeCase(name), value]);
}
