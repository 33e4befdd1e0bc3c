import { once } from 'node:events';
import type net from 'node:net';
import { tlsOptions } from '../certificates/tls';
import { formatAddress } from '../net/address';
import type { Intent } from '../net/intent';
import type { Session } from '../net/session';
import type { Socket } from '../net/socket';
import type { Protocol } from '../net/tap';
import type { BrokerSettings, Endpoint } from './broker';

/** What MQTT's bytes travel over. */
export interface Transport {
  readonly socket: Socket;
  send(bytes: Buffer): void;
  onData(handler: (bytes: Buffer) => void): void;
  close(linger: number): Promise<void>;
}

const LARGEST_WEBSOCKET_MESSAGE = 4 * 1024 * 1024;

export async function openTransport(
  session: Session,
  endpoint: Endpoint,
  { tls, timeout, intent }: BrokerSettings & { readonly intent?: Intent },
  protocol: Protocol,
): Promise<Transport> {
  const network = session.net;
  const socket = await network.connect(endpoint.address, {
    deadline: timeout,
    intent,
    // WebSocket scrambles what a client sends, so the dumper is shown the MQTT inside it instead.
    protocol: endpoint.webSocketPath === undefined ? protocol : 'hidden',
    tls: endpoint.secure ? await tlsOptions(tls ?? {}, session) : undefined,
  });
  if (endpoint.webSocketPath === undefined) {
    return {
      socket,
      send: (bytes) => void socket.send(bytes),
      onData: (handler) => socket.onData(handler, () => socket.destroy()),
      close: (linger) => socket.close(linger),
    };
  }

  const { WebSocket } = await import('ws');
  const stream = socket.asStream();
  // The socket layer has done any TLS, so the library sees a plain connection.
  const webSocket = new WebSocket(`ws://${formatAddress(endpoint.address)}${endpoint.webSocketPath}`, 'mqtt', {
    createConnection: () => stream as net.Socket,
    perMessageDeflate: false,
    maxPayload: LARGEST_WEBSOCKET_MESSAGE,
  });
  webSocket.on('error', (error) => socket.destroy(error)).on('close', () => socket.destroy());
  const cancel = network.scope.after(timeout, () => socket.destroy(new Error('the WebSocket handshake timed out')));
  await once(webSocket, 'open').finally(cancel);
  const { tap } = network;
  const channel = { ...socket.channel, protocol };
  tap.show({ type: 'connect', channel });
  void socket.closed.then((error) => tap.show({ type: 'close', channel, cause: error?.message }));
  return {
    socket,
    send(bytes) {
      if (tap.active) tap.show({ type: 'send', channel, bytes });
      webSocket.send(bytes);
    },
    onData: (handler) =>
      webSocket.on('message', (bytes: Buffer) => {
        if (tap.active) tap.show({ type: 'receive', channel, bytes });
        try {
          handler(bytes);
        } catch (error) {
          socket.destroy(error as Error);
        }
      }),
    async close(linger) {
      webSocket.close();
      await network.scope.within(linger, socket.closed);
    },
  };
}
