// The short programs, by entry point. Each has:
// - `run(package, folder, { uncaught, tracer })`, where `uncaught()` resolves to the next uncaught
//   exception, and `tracer` is the host's own kind of async context, if it has one
// - `gives`, its result with ours and, unless it is `onlyOurs`, with the original
// - `clock`, what a fake clock has to run for it: Node's streams need 'ticks', and fd-slicer's buffer
//   needs 'timers' too. 'none will do' marks what Node's streams lose once their ticks are faked:
//   their order and their async context.
const PROGRAMS = {
  slicer: require('./slicer.cjs'),
  http: require('./http.cjs'),
  ...require('./others.cjs'),
};

module.exports = Object.entries(PROGRAMS).flatMap(([entry, programs]) =>
  Object.entries(programs).map(([name, program]) => ({ entry, name, ...program })),
);
