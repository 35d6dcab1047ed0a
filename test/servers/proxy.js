import http from 'node:http';
import { listen } from '../support/http.js';

/**
 * Stands before MinIO, and resolves to its own URL. `onPart(number, request)` sees each UploadPart first,
 * and may return a status to fail it with.
 */
export function proxyTo(url, onPart) {
  return listen((request, response) => {
    const target = new URL(request.url, url);
    const number = Number(target.searchParams.get('partNumber'));
    const status = number && onPart(number, request);
    if (status) return void request.resume().on('end', () => response.writeHead(status).end());
    const { method, headers } = request;
    const onward = http.request(target, { method, headers, agent: false }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    request.on('error', () => onward.destroy()).pipe(onward.on('error', () => response.destroy()));
  });
}
