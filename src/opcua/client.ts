import type { ClientSession, EndpointDescription, OPCUAClient, OPCUAClientOptions } from 'node-opcua';
import { fingerprintOf, nameOf, splitChain } from '../certificates/parse';
import { CertificateStore } from '../certificates/store';
import { messageOf } from '../log/printable';
import type { Scope } from '../loop/scope';
import { cannotConnect } from '../net/failure';
import type { Intent } from '../net/intent';
import type { Session } from '../net/session';
import { timedOut } from '../net/socket';
import { awaitDialIn, type Line } from './dial-in';
import { ownIdentity, trustingNobody } from './identity';
import { loadLibrary, ua } from './library';
import { type ClientSettings, POLICIES } from './options';
import { openTrace } from './trace';
import { forLibrary } from './wire';

const HEARTBEAT_MS = 5000;
const SESSION_MS = 60_000;
const CLOSING_MS = 1000;
const LARGEST_MESSAGE = 16 * 1024 * 1024;
const SERVER_STATE = 'i=2259';

/** What a server's refusal most often means. */
const ADVICE: [RegExp, string][] = [
  [/BadUserAccessDenied|BadIdentityToken/, 'Check "username" and "password"'],
  [
    /BadSecurityChecksFailed|BadCertificate|third party|waiting for data/,
    'It must trust this gateway\'s certificate: see "tidegate cert show"',
  ],
];

/** The library's messages run over several lines, with a status somewhere in them. */
function refusal(error: unknown): Error {
  const message = messageOf(error);
  const status = /\bBad[A-Z]\w+/.exec(message)?.[0];
  const advice = ADVICE.find(([pattern]) => pattern.test(message))?.[1];
  const what = status
    ? `the server refused with ${status}`
    : advice
      ? 'the server hung up'
      : message.replace(/\s+/g, ' ');
  return new Error(advice ? `${what}. ${advice}` : what, { cause: error });
}

const policyOf = ({ securityPolicyUri }: EndpointDescription): string => securityPolicyUri?.split('#')[1] ?? '';
const modeOf = ({ securityMode }: EndpointDescription): string => ua.MessageSecurityMode[securityMode];

/** The kind of login goes by a token's type, as servers name their policies as they like. */
function chooseEndpoint(
  all: EndpointDescription[],
  { securityMode, securityPolicy, username }: ClientSettings,
): EndpointDescription {
  const policies: readonly string[] =
    securityMode === 'None' ? ['None'] : securityPolicy === 'Any' ? POLICIES : [securityPolicy];
  const fitting = all
    .filter(
      (it) =>
        modeOf(it) === securityMode &&
        policies.includes(policyOf(it)) &&
        !/^(https?|opc\.(https|wss))/.test(it.endpointUrl ?? ''),
    )
    .sort((a, b) => policies.indexOf(policyOf(b)) - policies.indexOf(policyOf(a)));
  if (fitting.length === 0) {
    const offered = [...new Set(all.map((it) => `${modeOf(it)} with ${policyOf(it)}`))].join(', ') || 'nothing';
    throw new Error(`the server does not offer ${securityMode} with ${policies.join(' or ')}. It offers ${offered}`);
  }
  const wanted = username === undefined ? ua.UserTokenType.Anonymous : ua.UserTokenType.UserName;
  const chosen = fitting.find(({ userIdentityTokens }) =>
    userIdentityTokens?.some(({ tokenType }) => tokenType === wanted),
  );
  if (chosen) return chosen;
  throw new Error(
    username === undefined
      ? 'the server wants a login. Set "username" and "password"'
      : 'the server takes no user name',
  );
}

async function judgeServer(
  endpoint: EndpointDescription,
  settings: ClientSettings,
  { dataDir, scope }: Session,
): Promise<void> {
  const { serverCertificate: pinned, ca, crl, serverName = settings.url?.address.host } = settings;
  const chain = splitChain(endpoint.serverCertificate ?? Buffer.alloc(0));
  if (chain.length === 0) throw new Error('the server has sent no certificate');
  if (pinned && !pinned.certificates[0].raw.equals(chain[0].raw))
    throw new Error(
      `the server's certificate, "${nameOf(chain[0])}" (${fingerprintOf(chain[0])}), is not "serverCertificate"`,
    );
  await new CertificateStore(dataDir).judge(chain, scope.clock, { host: serverName, more: [pinned, ca, crl] });
}

/** Fails with `what` if `work` takes too long or the scope closes. The library's own timers are long and many. */
export function inTime<T>(scope: Scope, what: string, ms: number, work: Promise<T>): Promise<T> {
  const timing = scope.child();
  const late = new Promise<never>((_, reject) => {
    timing.afterInput(ms, () => reject(timedOut(what, ms)));
    timing.defer(() => reject(new Error(`${what} was cancelled`)));
  });
  return Promise.race([work, late]).finally(() => void timing.close());
}

/** Opens a secure channel over a line. It is closed with `scope`. */
async function openChannel(
  scope: Scope,
  line: Line,
  settings: ClientSettings,
  options: OPCUAClientOptions,
): Promise<OPCUAClient> {
  const client = ua.OPCUAClient.create({
    ...options,
    applicationName: 'Tidegate',
    clientName: 'Tidegate',
    clientCertificateManager: trustingNobody(),
    // The gateway does the reconnecting.
    connectionStrategy: { maxRetry: 0 },
    // A server behind NAT gives other names than the one that reached it.
    endpointMustExist: false,
    requestedSessionTimeout: SESSION_MS,
    defaultSecureTokenLifetime: settings.tokenLifetime,
    defaultTransactionTimeout: settings.requestTimeout,
    transportTimeout: settings.connectTimeout,
    transportSettings: { maxMessageSize: LARGEST_MESSAGE },
    // Made for connections that a server has dialled, it takes any that is already open.
    transportFactory: ua.makeReverseClientTransportFactory(() =>
      Promise.resolve({ ...line, socket: forLibrary(line.socket, scope) }),
    ),
  });
  scope.defer(async () => {
    await scope.within(
      CLOSING_MS,
      client.disconnect().catch(() => {}),
    );
    line.socket.destroy();
  });
  const connected = client.connect(line.endpointUrl).catch((error) => Promise.reject(refusal(error)));
  await inTime(scope, 'opening a channel', settings.connectTimeout, connected);
  return client;
}

interface Manner {
  readonly intent?: Intent;
  /** Does without security if the server allows that. */
  readonly casual?: boolean;
}

/** A session with a server. The gateway's `session` fails when it ends or falls silent. */
export async function connectClient(
  settings: ClientSettings,
  session: Session,
  { intent, casual }: Manner = {},
): Promise<ClientSession> {
  const { scope, net, log } = session;
  const { url, reverse, username, password = '', connectTimeout, requestTimeout } = settings;
  const dial = async (): Promise<Line> => {
    const { address, text } = url as NonNullable<typeof url>;
    const socket = await net
      .connect(address, { deadline: connectTimeout, protocol: 'opcua', intent })
      .catch((error) => Promise.reject(cannotConnect(address, error)));
    return { socket, serverUri: '', endpointUrl: text };
  };
  const nextLine = reverse ? await awaitDialIn(session, reverse, settings) : dial;
  await loadLibrary('client', log, () => scope.sleep(0));
  const { provider, applicationUri } = await ownIdentity(settings, session);
  const own = { certificateKeyPairProvider: provider, applicationUri };

  const discovery = scope.child();
  const offered = await (async () => {
    const client = await openChannel(discovery, await nextLine(), settings, own);
    return inTime(scope, 'asking for endpoints', requestTimeout, client.getEndpoints());
  })().finally(() => discovery.close());
  const secure = settings.securityMode !== 'None' && !(casual && offered.some((it) => modeOf(it) === 'None'));
  const endpoint = chooseEndpoint(offered, secure ? settings : { ...settings, securityMode: 'None' });
  if (secure) await judgeServer(endpoint, settings, session);

  const line = await nextLine();
  const security = { securityMode: endpoint.securityMode, securityPolicy: endpoint.securityPolicyUri as string };
  const client = await openChannel(scope, line, settings, {
    ...own,
    ...security,
    serverCertificate: secure ? endpoint.serverCertificate : undefined,
  });
  if (settings.trace) {
    const trace = openTrace(session);
    client.on('send_request', ({ schema, requestHeader }) => trace(`> ${schema.name} ${requestHeader.requestHandle}`));
    client.on('receive_response', ({ schema, responseHeader }) =>
      trace(`< ${schema.name} ${responseHeader.requestHandle} ${responseHeader.serviceResult.name}`),
    );
    client.on('security_token_renewed', () => trace('the security token was renewed'));
  }
  const user =
    username === undefined ? undefined : ({ type: ua.UserTokenType.UserName, userName: username, password } as const);
  const created = client.createSession(user).catch((error) => Promise.reject(refusal(error)));
  const server = await inTime(scope, 'opening a session', requestTimeout, created);

  void line.socket.closed.then((error) => session.fail(error ?? new Error('the server closed the connection')));
  const beat = async (): Promise<void> => {
    while (!scope.closed) {
      await inTime(
        scope,
        'waiting for the server',
        requestTimeout,
        server.read({ nodeId: SERVER_STATE, attributeId: ua.AttributeIds.Value }),
      );
      await scope.sleep(Math.min(HEARTBEAT_MS, requestTimeout));
    }
  };
  beat().catch((error) => session.fail(error));
  return server;
}
