import { throwIfAborted } from '../support/abort.js';
import { NodeBuffer } from '../support/host.js';
import { badResponse, type HttpError } from './errors.js';
import { Exchange, type Requester } from './exchange.js';
import { isTransient } from './failures.js';
import { type Settings, type Target, targetOf, toHttpUrl } from './options.js';
import { MOST_REDIRECTS } from './tuning.js';

const REDIRECTS = [301, 302, 303, 307, 308];

/** Sends requests to one URL, and follows its redirects. */
export class Client {
  /** Where the redirects led last. Going there directly saves each request a round trip. */
  private cachedRedirect: Target | undefined = undefined;
  /**
   * If the first reuse of a redirect's target is refused, targets count as single-use and are no
   * longer cached.
   */
  private redirectReuse: 'untried' | 'works' | 'fails' = 'untried';

  constructor(readonly settings: Settings) {}

  /**
   * Resolves to what `accept` makes of the response. The caller must close the exchange, unless
   * this rejects.
   * @param range The value of `Range` without its unit, or `undefined` for a plain GET.
   */
  async get<T>(
    range: string | undefined,
    requester: Requester,
    accept: (response: Exchange) => T | Promise<T>,
  ): Promise<T> {
    const { cachedRedirect } = this;
    if (cachedRedirect) {
      try {
        const result = await this.getFrom(cachedRedirect, range, requester, accept);
        this.redirectReuse = 'works';
        return result;
      } catch (error) {
        throwIfAborted(requester.signal);
        if (isTransient(error as HttpError)) throw error;
        // The target's signature may have expired, or may be for another range.
        if (this.redirectReuse === 'untried') this.redirectReuse = 'fails';
      }
    }
    return this.getFrom(this.settings.target, range, requester, accept);
  }

  private async getFrom<T>(
    first: Target,
    range: string | undefined,
    requester: Requester,
    accept: (response: Exchange) => T | Promise<T>,
  ): Promise<T> {
    for (let target = first, redirects = 0; ; redirects++) {
      const exchange = new Exchange(this.settings, target, requester);
      try {
        await exchange.send(range);
        const next = redirectOf(exchange, target);
        if (!next) {
          const result = await accept(exchange);
          if (redirects > 0 && this.redirectReuse !== 'fails') this.cachedRedirect = target;
          return result;
        }
        if (redirects === MOST_REDIRECTS) throw badResponse(exchange, 'too many redirects');
        exchange.close();
        target = next;
      } catch (error) {
        exchange.close();
        if (first === this.cachedRedirect && !requester.signal?.aborted)
          this.cachedRedirect = undefined;
        throw error;
      }
    }
  }
}

/**
 * Where a redirect leads. If `fetch` followed it, most of the caller's headers would go to another
 * origin too.
 */
function redirectOf(response: Exchange, from: Target): Target | undefined {
  const location = response.header('location');
  if (!location || !REDIRECTS.includes(response.status as number)) return undefined;
  const url = toHttpUrl(decodeRawUtf8(location), from.url);
  if (!url) throw badResponse(response, 'a redirect to no http: or https: URL');
  return targetOf(url, url.origin === from.url.origin ? from.headers : {});
}

/** `fetch` gives a header as one character for each byte. A value that is not UTF-8 is left as it is. */
function decodeRawUtf8(value: string): string {
  const decoded = NodeBuffer.from(value, 'latin1').toString();
  return NodeBuffer.from(decoded).toString('latin1') === value ? decoded : value;
}
