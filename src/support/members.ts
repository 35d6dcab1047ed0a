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
