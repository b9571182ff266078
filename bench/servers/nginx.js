import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { HELLO, HOST } from './work.js';

/** Writes a configuration for one process with sendfile and open_file_cache. Returns its arguments. */
export function nginxArguments({ APP, PORT, ROOT, LOG, TLS, HTTP2, UPSTREAM }) {
  const work = {
    files: `root ${ROOT};`,
    proxy:
      'location / { proxy_pass http://behind; proxy_http_version 1.1; proxy_set_header Connection ""; }',
  };
  const tls = `ssl_certificate ${ROOT}/cert.pem; ssl_certificate_key ${ROOT}/key.pem; ssl_protocols TLSv1.3;`;
  const path = join(ROOT, `nginx-${PORT}.conf`);
  const temporaryPaths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${ROOT};`,
  );
  writeFileSync(
    path,
    `daemon off; master_process off; pid ${path}.pid; error_log stderr;
    events { worker_connections 16384; }
    http {
      ${temporaryPaths.join(' ')}
      access_log ${LOG ?? 'off'}; sendfile on; tcp_nopush on; open_file_cache max=100; keepalive_requests 1000000000;
      ${UPSTREAM ? `upstream behind { server ${new URL(UPSTREAM).host}; keepalive 128; }` : ''}
      server {
        listen ${HOST}:${PORT} backlog=4096 ${TLS ? 'ssl' : ''} ${HTTP2 ? 'http2' : ''};
        ${TLS ? tls : ''}
        ${work[APP] ?? `return 200 "${HELLO}";`}
      }
    }`,
  );
  return ['-e', 'stderr', '-c', path];
}
