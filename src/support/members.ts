/**
 * Shows fields of an object's private record as its own, under names that the package we replace
 * leaves free. A subclass that uses such a name gets a property of its own, and the record is safe.
 */
export function expose<Self extends object, Fields>(
  Class: { prototype: Self },
  names: (keyof Fields)[],
  recordOf: (self: Self) => Fields,
): void {
  for (const name of names) {
    Object.defineProperty(Class.prototype, name, {
      configurable: true,
      get(this: Self) {
        return recordOf(this)[name];
      },
      set(this: Self, value: Fields[keyof Fields]) {
        if (Object.getPrototypeOf(this) === Class.prototype) recordOf(this)[name] = value;
        else giveWay(this, name, value);
      },
    });
  }
}

/** Hides a setter's accessor behind a plain property of `self`. */
export function giveWay(self: object, name: PropertyKey, value: unknown): void {
  const own = { value, writable: true, enumerable: true, configurable: true };
  Object.defineProperty(self, name, own);
}

export type Methods = Record<string, (...args: unknown[]) => unknown>;

/** Adds a method as a class would: it can be replaced, and is not listed. */
export function define(target: object, name: string, value: (...args: never[]) => unknown): void {
  Object.defineProperty(target, name, { value, writable: true, configurable: true });
}

/** Has each of these methods of `target` run `action` first. */
export function before<T extends object>(target: T, names: string[], action: () => unknown): T {
  for (const name of names) {
    const method = (target as Methods)[name] as Methods[string];
    define(target, name, (...args) => {
      action();
      return method.apply(target, args);
    });
  }
  return target;
}
