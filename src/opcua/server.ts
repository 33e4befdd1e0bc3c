import type { X509Certificate } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { hostname, networkInterfaces } from 'node:os';
import type { AddressSpace, OPCUAServer, OPCUAServerOptions, ServerSecureChannelLayer, StatusCode } from 'node-opcua';
import { CertificateStore } from '../certificates/store';
import { Distrusted } from '../certificates/verify';
import type { Values } from '../config/option';
import { boolean, choice, duration, integer, name, oneOrMore, string } from '../config/types';
import { version } from '../config/version';
import { messageOf } from '../log/printable';
import { Turns } from '../loop/turns';
import { classifyAddress, formatAddress } from '../net/address';
import { allowOnly } from '../net/allow';
import { cannotListen } from '../net/failure';
import { address, allow } from '../net/options';
import { sameSecret } from '../net/secret';
import type { Session } from '../net/session';
import type { Socket } from '../net/socket';
import { dialOut } from './dial-out';
import { judging, ownIdentity, trustingNobody } from './identity';
import { loadLibrary, ua } from './library';
import { identityOptions, MODES, POLICIES, serverUrl } from './options';
import { ACCEPTED_KEEPALIVE, forLibrary } from './wire';

const MOST_SESSIONS = 20;
const MOST_CONNECTIONS = 32;
/** Let in beyond that, so that the library can close a channel with no session to make room. */
const SPARE_CONNECTIONS = 4;
const WRONG_PASSWORD_MS = 1000;
/** The standard nodes are read in pieces of this size, with a turn of the event loop between. */
const NODESET_PIECE = 64 * 1024;

export const serverOptions = {
  listen: address('Where to listen')
    .map((given) => {
      if ('path' in given) throw new Error('OPC UA needs a host and a port.');
      return given;
    })
    .default('127.0.0.1:4840'),
  allow,
  reverse: oneOrMore('Clients to dial, for a gateway that cannot be reached', serverUrl('A client'), 8).optional(),
  hostname: name("The name by which clients reach it. By default `listen`'s, or else the host name").optional(),
  securityMode: choice('The weakest mode that it offers', MODES).default('SignAndEncrypt'),
  securityPolicy: oneOrMore('The policies that it offers. By default all', choice('A policy', POLICIES)).optional(),
  anonymous: boolean('Lets in a client with no user name').default(false),
  username: name('Who may log in').optional(),
  password: string('Their password').secret().optional(),
  ...identityOptions,
  connectTimeout: duration('For a client to open a channel, and for dialling one', {
    min: '100ms',
    max: '10m',
  }).default('10s'),
  maxVariables: integer('Further datapoints are not shown', { min: 1, max: 100_000 }).default(2000),
};

type ServerSettings = Values<typeof serverOptions>;

function publicName({ hostname: given, listen }: ServerSettings): string {
  return given ?? (classifyAddress(listen) === 'unspecified' ? hostname() : listen.host);
}

function libraryOptions(settings: ServerSettings, { scope, log, dataDir }: Session): OPCUAServerOptions {
  const { securityMode, securityPolicy = POLICIES, username, password, ca, crl } = settings;
  const { StatusCodes: Status } = ua;
  const judge = async (chain: X509Certificate[]): Promise<StatusCode> => {
    try {
      await new CertificateStore(dataDir).judge(chain, scope.clock, { more: [ca, crl] });
      return Status.Good;
    } catch (error) {
      log.warn(`refused a client: ${messageOf(error)}`);
      // OPC UA Part 4, section 6.1.3: a stranger is told no more than this.
      return error instanceof Distrusted && error.fault === 'time'
        ? Status.BadCertificateTimeInvalid
        : Status.BadSecurityChecksFailed;
    }
  };
  /** Logins take turns, so guessing on many connections is no faster than on one. */
  const logins = new Turns(scope.clock);
  const isValidUserAsync = (name: string, given: string, done: (error: null, valid: boolean) => void): void => {
    void logins.take(async () => {
      const valid =
        password !== undefined && sameSecret(JSON.stringify([name, given]), JSON.stringify([username, password]));
      if (!valid) log.warn('refused a client: the user name or password is wrong');
      if (!valid) await scope.sleep(WRONG_PASSWORD_MS);
      scope.guard(() => done(null, valid));
    });
  };
  const host = publicName(settings);
  const standard = {
    name: 'standard',
    source: () => createReadStream(ua.nodesets.standard, { highWaterMark: NODESET_PIECE }),
  };
  return {
    port: settings.listen.port,
    hostname: host.includes(':') ? `[${host}]` : host,
    securityModes: MODES.slice(MODES.indexOf(securityMode)).map((mode) => ua.MessageSecurityMode[mode]),
    securityPolicies: [...(securityMode === 'None' ? (['None'] as const) : []), ...securityPolicy].map(
      (it) => ua.SecurityPolicy[it],
    ),
    allowAnonymous: settings.anonymous,
    userManager: { isValidUserAsync },
    serverCertificateManager: judging(judge) as OPCUAServerOptions['serverCertificateManager'],
    userCertificateManager: trustingNobody() as OPCUAServerOptions['userCertificateManager'],
    registerServerMethod: ua.RegisterServerMethod.HIDDEN,
    timeout: settings.connectTimeout,
    maxConnectionsPerEndpoint: MOST_CONNECTIONS,
    nodesets: [standard],
    nodesetLoaderOptions: { yieldEveryBytes: NODESET_PIECE, imageStore: false },
    buildInfo: {
      productName: 'Tidegate',
      productUri: 'urn:tidegate',
      manufacturerName: 'Tidegate',
      softwareVersion: version,
    },
    serverCapabilities: {
      maxSessions: MOST_SESSIONS,
      maxMonitoredItems: 50_000,
      minSupportedSampleRate: 0,
      operationLimits: {
        maxNodesPerRead: 10_000,
        maxNodesPerBrowse: 1000,
        maxMonitoredItemsPerCall: 10_000,
        maxNodesPerHistoryReadData: 32,
      },
    },
  };
}

/** Has the library take its connections from us, and listen to nothing itself. */
function takeOverListening(server: OPCUAServer, session: Session): (socket: Socket, first?: Buffer) => void {
  const endpoint = server.endpoints[0] as unknown as { _server: unknown; _on_client_connection(socket: unknown): void };
  const callBack = (...args: unknown[]): void => (args.at(-1) as () => void)();
  endpoint._server = { on: () => {}, listen: callBack, close: callBack, getConnections: () => {} };
  return (socket, first) => endpoint._on_client_connection(forLibrary(socket, session.scope, first));
}

/**
 * The library labels a response with its request's token. If a Publish request has waited until that has expired, the
 * client cannot read the response. So such a response gets the newest token.
 */
function answerWithLiveTokens(channel: ServerSecureChannelLayer): void {
  const send = channel.send_response.bind(channel);
  let tokens: { id: number; expires: number }[] = [];
  channel.send_response = (type, response, message, done) => {
    const now = performance.now();
    const header = message.securityHeader as { tokenId?: number };
    if (response instanceof ua.OpenSecureChannelResponse) {
      const { tokenId, revisedLifetime } = response.securityToken;
      tokens = [{ id: tokenId, expires: now + revisedLifetime }, ...tokens.slice(0, 1)];
    } else if (
      header.tokenId &&
      tokens.length > 0 &&
      !tokens.some(({ id, expires }) => id === header.tokenId && expires > now)
    ) {
      header.tokenId = tokens[0].id;
    }
    send(type, response, message, done);
  };
}

/** A server that lasts as long as the session. No client is let in until `open` is called. */
export async function prepareServer(
  settings: ServerSettings,
  session: Session,
): Promise<{ space: AddressSpace; open(): Promise<void> }> {
  const { scope, net, log } = session;
  await loadLibrary('server', log, () => scope.sleep(0));
  const everywhere = classifyAddress(settings.listen) === 'unspecified';
  const addresses = Object.values(everywhere ? networkInterfaces() : {}).flatMap((all = []) =>
    all.filter(({ family }) => family === 'IPv4'),
  );
  const { provider, applicationUri } = await ownIdentity(settings, session, [
    publicName(settings),
    ...addresses.map((it) => it.address),
  ]);
  const server = new ua.OPCUAServer({
    ...libraryOptions(settings, session),
    certificateKeyPairProvider: provider,
    serverInfo: { applicationUri, productUri: 'urn:tidegate', applicationName: { text: 'Tidegate', locale: 'en' } },
  });
  await server.initialize();
  // The endpoint would otherwise look for the key in a file.
  server.endpoints[0].setCertificateProvider(server.getCertificateChainProvider());
  server.endpoints[0].on('newChannel', answerWithLiveTokens);
  const serve = takeOverListening(server, session);
  await server.start();
  scope.defer(() => scope.within(2000, server.shutdown(0)));

  const open = async (): Promise<void> => {
    const { listen, reverse = [], connectTimeout } = settings;
    allowOnly(session, settings.allow);
    const listener = await net
      .listen(listen, (socket) => serve(socket), {
        protocol: 'opcua',
        mostConnections: MOST_CONNECTIONS + SPARE_CONNECTIONS,
        keepalive: ACCEPTED_KEEPALIVE,
      })
      .catch((error) => Promise.reject(cannotListen(listen, error)));
    log.info(`listening on ${formatAddress(listener.address)}`);
    const hello = { serverUri: applicationUri, endpointUrl: server.getEndpointUrl() };
    for (const client of reverse) void dialOut(client, hello, connectTimeout, serve, session);
  };
  return { space: server.engine.addressSpace as AddressSpace, open };
}
