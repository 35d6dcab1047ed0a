// The blocks of docs/uploading.md that need no package. servers/uploading.js has the others.
import { importFromManual } from '../support/manual.js';
import { sendingCases } from '../support/sending.js';

for (const heading of ['`fetch`', '`node:http`']) {
  describe(`sending a part with ${heading}`, () =>
    sendingCases({ load: () => importFromManual('docs/uploading.md', heading) }));
}
