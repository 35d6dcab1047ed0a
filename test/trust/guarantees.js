// Ties each row of docs/guarantees.md to the planted bug that its test must catch.
import { read } from '../support/manual.js';

const BUGS = {
  'keep to the model': 'runs two operations at once',
  'generated programs see the same': 'refuses a write end of NaN',
  'a program sees the same with': 'trusts a tick that may be fake',
  'keeps its context': "fails a stream in the context of another's close()",
  'the right bytes or an error': 'hides a failed close',
  'gives a slow sink every byte': 'reads no more once its buffer was full',
  'fails on a part that the file': 'forgets that a part is exact',
  "a part's own views and parts": "forgets that a part's view is exact",
  'fails before its last bytes': 'misses a change',
  'once that read is done': 'leaks the reference of a failed reader',
  'at most 16 MiB more': 'window: has no bound',
  'sees each write that its own': 'window: hides a write',
  'writes through the slicer are seen': 'keeps a stale cache',
  'a wrapper around fs.read': 'bypasses a wrapper around fs.read',
  'mock of fs.write has every byte': 'bypasses a mock of fs.write',
  'short writes are continued': 'drops the rest of a short write',
  'refuses the crossing chunk': 'writes one past end',
  'fails after destroy()': 'hides a write that fails after destroy()',
  'one of the last writes fails': 'hides a last write from close()',
  'if it drops accepted bytes': 'lets close() drop bytes unheard',
  'waits for no consumer': 'lets close() wait for open streams',
  'never touches the number again': 'uses the fd after the close',
  'is an uncaught exception': "swallows a caller's exception",
  'never for nothing or past': 'reader: is asked for bytes past its size',
  'gives right bytes or the error': 'reader: does not continue a short answer',
  'and no wrong byte': 'http: takes a range from another place',
  'never take them to another': 'http: takes headers to another origin',
  'shows no query': 'http: shows the query',
  'takes an abandoned upload': 'capacitor: ends the readers of an abandoned upload',
  'spoils no reader': 'capacitor: fails its readers for a stray write',
  'match a model': 'seek: keeps bytes from before the position',
  'every consumer gets the rest': 'seek: lets a helper that was left take bytes',
  'are answered in order': 'random access: answers ahead of unlink()',
  'no range of del() grows': 'random access: grows the file in del()',
  'go through a pool of 10': 'random access: overfills the pool',
};

export const GUARANTEES = [
  ...read('docs/guarantees.md').matchAll(/\| `([\w/.-]+\.js)`: `(.+)` \|$/gm),
].map(([, path, title]) => ({ path, title, bug: BUGS[title] }));
