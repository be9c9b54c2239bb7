import { createServer, type Server, type Socket } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { reasonOf, refusal } from '../base/errors.ts';
import { Channel, type ChannelHandlers } from './channel.ts';
import type { Endpoint } from './endpoint.ts';
import { greetClient, HANDSHAKE_TIMEOUT_MS, MAX_HANDSHAKE_BYTES, type Protocol } from './handshake.ts';
import { bind, type Listener } from './socket-server.ts';

/** A client that leaves this much unread is not listened to until it has caught up. */
const MAX_UNSENT_BYTES = 4 * 2 ** 20;
const KEEP_ALIVE_MS = 30_000;

function serverFor({ tls }: Endpoint, onSocket: (socket: Socket) => void): Server {
  if (tls === undefined) return createServer(onSocket);
  try {
    if (!(tls.cert || tls.pfx || tls.SNICallback)) throw new Error('it needs a certificate and its key');
    const server = createTlsServer({ handshakeTimeout: HANDSHAKE_TIMEOUT_MS, ...tls }, onSocket);
    return server.on('tlsClientError', (_, socket) => socket.destroy());
  } catch (cause) {
    throw refusal(['tls'], reasonOf(cause));
  }
}

/** `accept` is called for each client that has passed the handshake. */
export async function listen(
  endpoint: Endpoint,
  protocol: Protocol,
  accept: (channel: Channel) => ChannelHandlers,
): Promise<Listener> {
  const onSocket = (socket: Socket): void => {
    const timer = setTimeout(() => socket.destroy(), HANDSHAKE_TIMEOUT_MS);
    const channel: Channel = new Channel(socket, MAX_HANDSHAKE_BYTES, {
      onFrame: (type, payload) => onStep(type, payload),
      onClose: () => clearTimeout(timer),
    });
    socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
    socket.on('data', (chunk: Buffer) => {
      channel.receive(chunk);
      if (socket.writableLength > MAX_UNSENT_BYTES) socket.pause().once('drain', () => socket.resume());
    });
    const onStep = greetClient(channel, protocol, endpoint.secret, () => {
      clearTimeout(timer);
      channel.handOver(protocol.maxPayloadBytes, accept(channel));
    });
  };
  return bind(serverFor(endpoint, onSocket), endpoint.address);
}
