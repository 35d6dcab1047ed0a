import { throwIfAborted, whenAborted } from '../support/abort.js';
import { NativePromise, startTimer, timeUntil } from '../support/host.js';
import { badResponse, badStatus, type HttpError } from './errors.js';
import { Exchange } from './exchange.js';
import { type Settings, type Target, targetOf, toHttpUrl } from './options.js';

const REDIRECTS = [301, 302, 303, 307, 308];
const MOST_REDIRECTS = 20;
/** These say that the server lacks something, and will say so again. */
const LASTING_5XX = [501, 505, 506, 508, 510, 511];
const FIRST_PAUSE = 250;
const LONGEST_PAUSE = 10_000;

/** Judges an answer, and reads its body if that is of use. */
type Use<T> = (answer: Exchange) => Promise<T>;

const isBusy = (status = 0): boolean =>
  status === 408 || status === 429 || (status >= 500 && !LASTING_5XX.includes(status));

const mayPass = ({ code, status }: HttpError): boolean =>
  code === 'ENETWORK' || code === 'ETIMEDOUT' || (code === 'EHTTPSTATUS' && isBusy(status));

/** Gets answers from one URL, through its redirects and its passing failures. */
export class Client {
  /** Where the redirects led last, which saves each request a round trip. */
  private target: Target;

  constructor(private readonly settings: Settings) {
    this.target = settings.target;
  }

  async get<T>(headers: Record<string, string>, signal: AbortSignal | undefined, use: Use<T>) {
    const { settings } = this;
    for (let retries = 0; ; ) {
      const from = this.target;
      let last: Exchange | undefined;
      try {
        last = await this.follow(from, headers, signal);
        if (isBusy(last.status)) throw badStatus(last);
        return await use(last);
      } catch (error) {
        throwIfAborted(signal);
        // A redirect's target may have been signed for a short time, so the caller's URL is asked again.
        this.target = settings.target;
        if (!mayPass(error as HttpError)) {
          if (from === settings.target) throw error;
          continue;
        }
        if (retries++ >= settings.retries) throw error;
      } finally {
        last?.close();
      }
      await pause(pauseAfter(retries, last?.header('retry-after')), signal);
    }
  }

  /** Follows redirects by hand, because `fetch` would take most of the caller's headers along. */
  private async follow(from: Target, added: Record<string, string>, signal?: AbortSignal) {
    for (let target = from, count = 0; ; count++) {
      const exchange = new Exchange(this.settings, target, signal);
      await exchange.send(added).catch((error) => {
        exchange.close();
        throw error;
      });
      const location = exchange.header('location');
      if (!location || !REDIRECTS.includes(exchange.status as number)) {
        this.target = target;
        return exchange;
      }
      exchange.close();
      const url = toHttpUrl(location, target.url);
      if (!url) throw badResponse(exchange, 'a redirect to no http: or https: URL');
      if (count === MOST_REDIRECTS) throw badResponse(exchange, 'too many redirects');
      target = targetOf(url, url.origin === target.url.origin ? target.headers : {});
    }
  }
}

/** Doubles with each retry, and varies so that requests that failed together don't return together. */
function pauseAfter(retries: number, retryAfter = ''): number {
  const backoff = FIRST_PAUSE * 2 ** (retries - 1) * (1 - Math.random() / 2);
  const asked = /^\d+$/.test(retryAfter) ? 1000 * Number(retryAfter) : timeUntil(retryAfter);
  return Math.min(LONGEST_PAUSE, Math.max(backoff, asked || 0));
}

function pause(time: number, signal: AbortSignal | undefined): Promise<void> {
  return new NativePromise((resolve, reject) => {
    const timer = startTimer(time, () => resolve(unwatch()));
    const unwatch = whenAborted(signal, (reason) => {
      timer.stop();
      reject(reason);
    });
  });
}
