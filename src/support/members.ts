/**
 * Exposes fields of an object's private state as properties. The package that we replace doesn't
 * define these properties, so an existing subclass may already use the same names. A subclass that
 * assigns to one gets a property of its own, and the private state stays as it is.
 */
export function exposeFields<Self extends object, Fields>(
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
        else shadowAccessor(this, name, value);
      },
    });
  }
}

/** Gives `self` a plain property, which hides the accessor of that name on its prototype. */
export function shadowAccessor(self: object, name: PropertyKey, value: unknown): void {
  const own = { value, writable: true, enumerable: true, configurable: true };
  Object.defineProperty(self, name, own);
}

export type Methods = Record<string, (...args: unknown[]) => unknown>;

/** Adds a method as a class would: writable, and not enumerable. */
export function defineMethod(
  target: object,
  name: string,
  value: (...args: never[]) => unknown,
): void {
  Object.defineProperty(target, name, { value, writable: true, configurable: true });
}

/** Wraps the named methods of `target`, so that each runs `action` first. */
export function runBeforeMethods<T extends object>(
  target: T,
  names: string[],
  action: () => unknown,
): T {
  for (const name of names) {
    const method = (target as Methods)[name] as Methods[string];
    defineMethod(target, name, (...args) => {
      action();
      return method.apply(target, args);
    });
  }
  return target;
}
