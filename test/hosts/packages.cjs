// The half of packages.js that is loaded with `require()`.
module.exports = {
  ours: {
    slicer: require('fd-slicer-next'),
    http: require('fd-slicer-next/http'),
    capacitor: require('fd-slicer-next/capacitor'),
    seek: require('fd-slicer-next/seek'),
    randomAccess: require('fd-slicer-next/random-access-file'),
  },
  originals: {
    slicer: require('fd-slicer-original'),
    seek: require('fs-readstream-seek'),
    randomAccess: require('random-access-file'),
  },
};
