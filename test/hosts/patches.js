// The ways in which a host changes Node under a package. Each runs before or after the loading.
// One that fakes the timers returns its `clock`. One with async contexts of its own returns a `tracer`,
// which has the `run` and `getStore` of an AsyncLocalStorage.
import { EventEmitter } from 'node:events';
import fs from 'node:fs';
import { createRequire, syncBuiltinESMExports } from 'node:module';
import { askedBy, HOST } from '../support/source.js';

const require = createRequire(import.meta.url);

/** Puts a function that only passes its call on in the place of `owner[name]`. */
function wrap(owner, name) {
  const real = owner[name];
  const wrapper = function (...args) {
    return new.target ? Reflect.construct(real, args, new.target) : real.apply(this, args);
  };
  wrapper.prototype = real.prototype;
  owner[name] = Object.setPrototypeOf(wrapper, real);
}

/** Leaves classes alone, since others test for them with `instanceof` or by their `constructor`. */
function wrapMethods(owner) {
  for (const [name, { value, writable }] of Object.entries(Object.getOwnPropertyDescriptors(owner)))
    if (writable && typeof value === 'function' && /^[a-z]/.test(name)) wrap(owner, name);
}

function fakeTimers(toFake) {
  return { clock: require('@sinonjs/fake-timers').install({ toFake }) };
}
const TIMERS = ['setTimeout', 'clearTimeout', 'setImmediate', 'clearImmediate', 'Date'];

export const PATCHES = {
  'a wrapper around all that host.ts names'() {
    const { globals, modules } = askedBy(HOST);
    for (const name of [...globals, 'Promise'].filter((each) => each in globalThis)) {
      wrapMethods(globalThis[name]);
      if (typeof globalThis[name] === 'function' && name !== 'Function') wrap(globalThis, name);
    }
    for (const name of modules) wrapMethods(require(name));
    syncBuiltinESMExports();
  },

  'a wrapper around each listener'() {
    const { prototype } = EventEmitter;
    const { on, removeListener } = prototype;
    const inner = new WeakMap();
    prototype.on = prototype.addListener = function (event, listener) {
      const wrapper = (...args) => listener.apply(this, args);
      inner.set(wrapper, listener);
      return on.call(this, event, wrapper);
    };
    prototype.off = prototype.removeListener = function (event, listener) {
      const wraps = (each) => [inner.get(each), inner.get(each)?.listener].includes(listener);
      return removeListener.call(this, event, this.rawListeners(event).findLast(wraps) ?? listener);
    };
  },

  // As in Jest's jsdom, and in old versions of Node.
  'missing globals'() {
    for (const name of ['setImmediate', 'MessageChannel', 'WeakRef', 'FinalizationRegistry'])
      delete globalThis[name];
  },

  'async-listener'() {
    const space = require('continuation-local-storage').createNamespace('test');
    const run = (name, act, done) => space.run(() => space.set('name', name) && act(done));
    return { tracer: { run, getStore: () => space.get('name') } };
  },
  'zone.js'() {
    require('zone.js/node');
    const { Zone } = globalThis;
    const run = (name, act, done) => Zone.current.fork({ name }).run(() => act(done));
    return { tracer: { run, getStore: () => Zone.current.name } };
  },
  "Node's domains"() {
    const { create } = require('node:domain');
    const run = (name, act, done) => Object.assign(create(), { name }).run(act, done);
    return { tracer: { run, getStore: () => process.domain?.name } };
  },
  'graceful-fs': () => void require('graceful-fs').gracefulify(fs),
  'Bluebird as Promise': () => void Object.assign(globalThis, { Promise: require('bluebird') }),
  "core-js's Promise and collections"() {
    require('core-js/configurator')({ usePolyfill: ['Promise', 'Map', 'Set', 'WeakSet'] });
    require('core-js/stable');
  },
  'SES, which freezes the built-ins'() {
    require('ses');
    globalThis.lockdown({ errorTrapping: 'none', errorTaming: 'unsafe', reporting: 'none' });
  },

  'fake timers': () => fakeTimers(TIMERS),
  'fake timers and ticks': () => fakeTimers([...TIMERS, 'nextTick', 'queueMicrotask']),
};
