export { ReadStream as default } from './read-stream.js';
