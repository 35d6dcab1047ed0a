// Serves a folder with sirv. Usage: node sirv-server.js FOLDER PORT
import http from 'node:http';
import sirv from 'sirv';

const [root, port] = process.argv.slice(2);
// Without `dev`, sirv serves only the files that were there when it started.
http.createServer(sirv(root, { dev: true, etag: true })).listen(port, '127.0.0.1');
