// The public API. Every name here is kept for good, and test/api.txt records each with its type.

export { type FetchEnv, FetchHandler, type FetchOptions } from './builtin/apps/fetch-handler.ts';
export { NodeHandler, type NodeOptions } from './builtin/apps/node-handler.ts';
export { CGIHandler } from './builtin/cgi/cgi-handler.ts';
export type { CGIOptions } from './builtin/cgi/options.ts';
export { CompressHandler, type CompressOptions } from './builtin/compress.ts';
export { CORSHandler, type CORSOptions } from './builtin/cors.ts';
export { FileHandler } from './builtin/files/file-handler.ts';
export type { FileOptions } from './builtin/files/options.ts';
export { HealthHandler } from './builtin/health.ts';
export { MetricsHandler } from './builtin/metrics.ts';
export { MountHandler, type Mounts } from './builtin/mount.ts';
export { html, Markup, type Printable } from './builtin/pages/markup.ts';
export { PageHandler, type PageOptions } from './builtin/pages/page-handler.ts';
export type { ProxyOptions } from './builtin/proxy/options.ts';
export { ProxyHandler } from './builtin/proxy/proxy-handler.ts';
export { RealmHandler, type RealmOptions } from './builtin/realm/realm-handler.ts';
export type { ThrottleOptions } from './builtin/realm/throttle.ts';
export { HTTPClient } from './client/client.ts';
export { HttpStream, type HttpStreamOptions } from './client/http-stream.ts';
export type {
  AfterFilter,
  BeforeFilter,
  ClientRequestOptions,
  HTTPClientOptions,
} from './client/options.ts';
export type { BasicChallenge, ClientCredentials } from './client/request/auth.ts';
export type { ClientCookieJar } from './client/request/cookies.ts';
export type { FormFields } from './client/request/forms.ts';
export type { ClientHeaders } from './client/request/headers.ts';
export type { BodyProducer, RequestBody } from './client/request/payload.ts';
export { HTTPClientRequest } from './client/request/request.ts';
export { HTTPClientResponse } from './client/request/response.ts';
export type { TransferProgress } from './client/request/transfer.ts';
export type { URLRule } from './client/rules/rules.ts';
export type { FormOptions } from './handler/forms/form.ts';
export type { FormPart } from './handler/forms/part.ts';
export {
  HTTP_READ_INCOMPLETE,
  HTTP_READ_OK,
  HTTP_READ_TRUNCATED,
  type PostResult,
} from './handler/forms/post-reader.ts';
export {
  HTTPReadPostName,
  HTTPReadPostPair,
  HTTPReadPostValue,
} from './handler/forms/read-post.ts';
export type { FormField } from './handler/forms/urlencoded.ts';
export { HTTPHandler } from './handler/handler.ts';
export type { EventOptions, EventStream } from './handler/live/event-stream.ts';
export type { WebSocketOptions } from './handler/live/upgrade.ts';
export type { ReplyBody } from './handler/reply/content.ts';
export type { ReplyHeaders } from './handler/reply/reply-head.ts';
export { HTTPResponse } from './handler/reply/response.ts';
export type { CookieOptions } from './handler/request/cookies.ts';
export { HTTPRequest } from './handler/request/request.ts';
export type { RouteOptions } from './handler/routes/declarations.ts';
export {
  After,
  Authorize,
  Before,
  Delete,
  Get,
  Patch,
  Post,
  Put,
} from './handler/routes/decorators.ts';
export type { Limits, Logger, Peer } from './handler/server.ts';
export type { ListenerStats, WorkerStats } from './handler/stats.ts';
export type { TLSOptions } from './listener/accept/certificates.ts';
export { HTTPListener, type QuitOptions } from './listener/listener.ts';
export type { ListenerOptions, Timeouts } from './listener/settings.ts';
export { Looper } from './looper/looper.ts';
export { type LooperMessage, Messenger } from './looper/messenger.ts';
export { HTTPTestClient, type HTTPTestClientOptions } from './testing/test-client.ts';
export type { ErrorCode } from './utils/codes.ts';
export { DataIO } from './utils/data-io.ts';
export { BehttpError, HTTPError, type HTTPErrorOptions } from './utils/errors.ts';
export { io_getline } from './utils/getline.ts';
export { basic_authenticate } from './utils/passwords.ts';
export { io_printf } from './utils/printf.ts';
export type { DataSource } from './utils/sources.ts';
export { get_status_str } from './utils/status.ts';
export { decode_base64, get_next_token, http_to_cgi_header, strxcpy } from './utils/strings.ts';
export {
  type BrokenURI,
  parse_URI,
  URI_to_string,
  uri_esc_str,
  uri_unescape_str,
} from './utils/uri.ts';
