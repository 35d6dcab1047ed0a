export { RandomAccessFile as default } from './random-access-file.js';
