// Each bug is what to find in the build, what to put in its place, and the one suite that must
// catch it if not any will do.
export const MUTANTS = {
  'buffers 1 MiB of writes by default': [
    /super\(toNodeOptions\(options\)\);(?=[^}]*this\.endOffset = end;)/,
    'super(toNodeOptions({ highWaterMark: 1 << 20, ...options }));',
    'comparison',
  ],
  "is quiet about destroy() in the last 'data'": [
    'state.end !== "pushed";',
    'state.end !== "pushed" && !(this.pos >= this.endOffset);',
    'comparison',
  ],
  "stalls a buffer's stream that is read once for each 'readable'": [
    /super\(toNodeOptions\(options\)\);(.*)if \(state\.memory && !this\.readableFlowing\)/s,
    'super(toNodeOptions({ ...options, highWaterMark: options.highWaterMark ?? (shared?.maxChunkSize < storage.limit ? 0 : undefined) }));$1if (false)',
    'comparison',
  ],
  "gives no second 'readable' after a read() of a buffer": [
    'if (chunk !== null) this.wakeAgain(stream, cuts);',
    '',
    'comparison',
  ],
  'refuses a write end of NaN': ['toLimit(options.end)', 'toEnd(options.end)', 'comparison'],
  'refuses negative descriptors': ['file !== -1', 'file >= 0', 'comparison'],
  'refuses a list of buffers': [/!isBytes && ![\w.]*isList\(buffer\)/, '!isBytes', 'comparison'],
  'takes an offset past the buffer': [
    /if \(room < 0 && .*\) \{/,
    'if (room < 0 && length === room) return { bytes: EMPTY, position: 0 }; if (false) {',
    'comparison',
  ],
  'bypasses a mock of fs.write': [
    /const reuses = (.*letsGoOfBuffers\((.*)\.write\));/,
    'if (chunks.length > 1 && $2.writev) return $2.writev(fd, chunks, position, done); const reuses = $1;',
    'comparison',
  ],
  'overwrites what a mock of fs.write has kept': [
    'return write === nodesWrite;',
    'return true;',
    'comparison',
  ],
  'bypasses a wrapper around _write': ['this._write === ownWrite && ', '', 'comparison'],
  'bypasses a wrapper around _read': [
    'stream.readableHighWaterMark, state.step)',
    'stream.readableHighWaterMark)',
    'comparison',
  ],
  'loses the count before an error': [
    /callback\(error, count != null \? count : 0,/,
    'callback(error, error ? 0 : count,',
    'comparison',
  ],
  'gives a wrong byte once a stream was destroyed': [
    /(function release\(stream, error, callback\) \{)(.*function deliver\(stream, bytes, last\) \{)/s,
    '$1 if (!stream.readableEnded) stream.context.spoilt = true; $2 if (stream.context.spoilt) bytes[0] ^= 1;',
    'comparison',
  ],
  'closes before the queue drains': [/queue\.run\(\s*descriptor\.close,/, 'descriptor.close('],
  'closes without waiting for streams': ['this.held > 0 ? void 0 : this.onVacant', 'this.onVacant'],
  'uses the fd after the close': ['this.closing && !held', 'false'],
  'runs two operations at once': ['if (earlier) void', 'if (false) void'],
  'drops the rest of a short write': ['if (written >= length)', 'if (true)'],
  'repeats a short write at the old position': ['null : position + written', 'null : position'],
  'takes a zero write for success': [
    /done\([\w.]*noProgress\(\), written\)/,
    'done(null, written)',
  ],
  'takes a short read for the end of a block': ['count === 0 || filled === target.length', 'true'],
  'takes a short read for the end of a stream': [
    'state.short = bytes.length < length;',
    'if (bytes.length < length) state.end = "read";',
  ],
  'unrefs twice': ['if (this.busy || !this.held) return;', 'if (this.busy) return;'],
  'leaks the reference of a destroyed reader': [
    'if (!error) return letGo();',
    'if (!error) return;',
  ],
  'keeps a stale cache': ['block.end = block.start;', ';'],
  'serves the cache past its end': ['if (block.end >= position + target.length)', 'if (true)'],
  'reads one past end': [
    'const end = endOf(stream, storage.limit);',
    'const end = endOf(stream, storage.limit) + 1; stream.endOffset &&= end;',
  ],
  'writes one past end': ['if (room < 0) throw', 'if (room < -1) throw'],
  'refuses an exact fit': ['if (room < 0) throw', 'if (room <= 0) throw'],
  'lets a view write past its end': [/if \(.*refuses.*\) return;(\s*this\.whole\.write)/, '$1'],
  "swallows a stream's write error": [
    'const failure = error != null ? error : refusal',
    'const failure = refusal',
  ],
  'writes on after a refused chunk': [
    'if (state.failure) return void callback(state.failure);',
    '',
  ],
  "lets a call pass what a 'drain' listener wrote": ['lifetime.gathering = send;', ''],
  'hides a last write from close()': ['if (error && awaitedByClose)', 'if (false)'],
  'hides a failed close': [/(this\.failure\) != null \? \w+ : )error\)/, '$1null)'],
  'does not wait for an operation in flight': [
    'if (this.busy) this.onCancelled',
    'if (false) this.onCancelled',
  ],
  'lets reads grow without a bound': [', BUDGET - spent)', ')'],
  'misses a change at the end of an unbounded read': [
    / \|\| \(position != null \? position : 0\) \+ count >= before\.size/,
    '',
  ],
  'overwrites the chunk that the consumer holds': [
    'last ? void 0 : load(spare)',
    'last ? void 0 : load(block)',
  ],
  'capacitor: ends readers early': ['if (left === 0 && position < end) return;', ''],
  'capacitor: loses the bytes that were in memory': [
    'this.tail.concat(chunks)',
    'this.tail.map((chunk) => Buffer.alloc(chunk.length)).concat(chunks)',
  ],
  'seek: yields stale bytes': ['if (position === this.filePos) arrive', 'if (true) arrive'],
  'random access: overfills the pool': [
    'this.leaving.size >= this.maxSize',
    'this.leaving.size > this.maxSize',
  ],
  'random access: lets overlapping calls race': [
    'if (overlaps && job.error === void 0',
    'if (false && job.error === void 0',
  ],
  'random access: reads before the file has grown': [
    'end > size ? Infinity : end',
    'false ? Infinity : end',
  ],
  'random access: fills holes': ['=== 0) continue;', '=== 2) continue;'],
};
