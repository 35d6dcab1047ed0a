// What a host loads or compiles: both builds of each entry point, and the package that it replaces.
import * as slicer from 'fd-slicer-next';
import * as capacitor from 'fd-slicer-next/capacitor';
import * as http from 'fd-slicer-next/http';
import randomAccess from 'fd-slicer-next/random-access-file';
import seek from 'fd-slicer-next/seek';
import * as originalCapacitor from 'fs-capacitor-original';
import required from './packages.cjs';

export const builds = {
  ESM: { slicer, http, capacitor, seek, randomAccess },
  CommonJS: required.ours,
};
export const originals = { ...required.originals, capacitor: originalCapacitor };
