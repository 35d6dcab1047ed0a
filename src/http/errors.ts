// The errors of openUrl(). People log them, so none shows a URL's query or a header's value.
import { codedError } from '../support/errors.js';

export const badUrl = (): Error =>
  codedError('ERR_INVALID_URL', '"url" must be an absolute http: or https: URL', TypeError);

export const badHeaders = (): Error =>
  codedError(
    'ERR_INVALID_ARG_TYPE',
    '"headers" must be valid HTTP headers, without Range',
    TypeError,
  );

/** What an error tells of its request. */
export interface Request {
  /** The URL that the caller gave. */
  readonly url: URL;
  /** Is absent until the server has answered. */
  readonly status?: number | undefined;
}

export type HttpError = NodeJS.ErrnoException & { status?: number };

function failed(code: string, what: string, { url, status }: Request): HttpError {
  const error = codedError(code, `${code}: ${what}, GET ${url.origin}${url.pathname}`);
  return status === undefined ? error : Object.assign(error, { status });
}

export const proxyRefusal = (status: number): string =>
  `a proxy ${status === 407 ? 'asks for authentication' : 'refuses to connect'}, with status ${status}`;

export const badStatus = (request: Request): HttpError =>
  failed(
    'EHTTPSTATUS',
    request.status === 407
      ? proxyRefusal(407)
      : `the server answered with status ${request.status}`,
    request,
  );

export const noRanges = (request: Request): HttpError =>
  failed(
    'ENORANGES',
    'the server does not serve ranges, and the object is larger than maxDownload',
    request,
  );

export const rangeIgnored = (request: Request): HttpError =>
  failed('ENORANGES', 'the server has stopped serving ranges', request);

export const badResponse = (request: Request, what: string): HttpError =>
  failed('EBADRESPONSE', `the server sent ${what}`, request);

export const replaced = (request: Request): HttpError =>
  failed('ECHANGED', 'the object has changed since it was opened', request);

export const timedOut = (request: Request, timeout: number): HttpError =>
  failed('ETIMEDOUT', `no byte came for ${timeout} ms`, request);

export const networkFailed = (request: Request, why: string): HttpError =>
  failed('ENETWORK', `the request failed (${why})`, request);

export const cutShort = (request: Request): HttpError =>
  networkFailed(request, 'the body was cut short');
