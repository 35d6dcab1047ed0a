import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { tempDir } from '../support/data.js';

/** Makes a CA, and a certificate for 127.0.0.1 that it has signed. Returns the files' paths. */
export function makeCertificate() {
  const cwd = tempDir();
  const request = 'req -x509 -days 2 -noenc -newkey ec -pkeyopt ec_paramgen_curve:P-256';
  const make = (args) =>
    execFileSync('openssl', `${request} ${args}`.split(' '), { cwd, stdio: 'pipe' });
  make('-subj /CN=test-ca -keyout ca.key -out ca.pem');
  make(
    '-subj /CN=127.0.0.1 -keyout key.pem -out cert.pem -CA ca.pem -CAkey ca.key ' +
      '-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE',
  );
  return { ca: join(cwd, 'ca.pem'), cert: join(cwd, 'cert.pem'), key: join(cwd, 'key.pem') };
}
