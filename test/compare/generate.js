// The pieces that programs are generated from. Each shrinks to its plainest value.
import fc from 'fast-check';

export const upTo = (max) => fc.noBias(fc.nat(max));
export const oneOf = (...values) => fc.noBias(fc.constantFrom(...values));

/** `undefined`, or one time in `odds` one of `values`. */
export const rarely = (odds, ...values) =>
  upTo(odds * values.length - 1).map((n) => values[n - (odds - 1) * values.length]);

/** A record that leaves out what is `undefined`. */
export const sparse = (fields) =>
  fc
    .record(fields)
    .map((all) =>
      Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined)),
    );

export const listOf = (item, maxLength) => fc.array(item, { maxLength, size: 'max' });

/** A step whose `next` is what it does from inside its listener or callback. */
export function stepOf(fields, names, innerNames) {
  const inner = sparse({ name: oneOf(...innerNames), ...fields });
  return sparse({ name: oneOf(...names), ...fields, next: inner, wait: rarely(3, true) });
}
