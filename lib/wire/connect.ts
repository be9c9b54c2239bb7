import { isIP, connect as netConnect, type Socket } from 'node:net';
import { TLSSocket, connect as tlsConnect } from 'node:tls';
import { IsoplaneError, reasonOf } from '../base/errors.ts';
import { Channel, type ChannelHandlers } from './channel.ts';
import { type Endpoint, formatAddress } from './endpoint.ts';
import { answerServer, HANDSHAKE_TIMEOUT_MS, MAX_HANDSHAKE_BYTES, type Protocol } from './handshake.ts';

const READ_BUFFER_BYTES = 256 * 1024;

function openSocket({ address, tls }: Endpoint, receive: (chunk: Buffer, length?: number) => void): Socket {
  if (tls) {
    const servername = 'host' in address && !isIP(address.host) ? { servername: address.host } : {};
    return tlsConnect({ ...servername, ...tls, ...address }).on('data', receive);
  }
  // One buffer for every read spares an allocation and the stream's machinery.
  const buffer = Buffer.allocUnsafeSlow(READ_BUFFER_BYTES);
  const callback = (length: number): boolean => {
    receive(buffer, length);
    return true;
  };
  return netConnect({ ...address, onread: { buffer, callback } });
}

/**
 * Rejects with `HANDSHAKE_FAILED` if the server cannot be trusted or speaks something else, and otherwise with
 * `CONNECTION_FAILED`. `handlers` hear only of a channel that has opened. `signal` gives up before then.
 */
export function connect(
  endpoint: Endpoint,
  protocol: Protocol,
  handlers: ChannelHandlers,
  signal?: AbortSignal,
): Promise<Channel> {
  return new Promise((resolve, reject) => {
    const socket = openSocket(endpoint, (chunk, length) => channel.receive(chunk, length));
    socket.setNoDelay(true).unref();
    const giveUp = (): void => void socket.destroy(new Error('there was no answer'));
    const timer = setTimeout(giveUp, HANDSHAKE_TIMEOUT_MS);
    // A retry in the background should not keep the process alive.
    if (signal) timer.unref();
    signal?.addEventListener('abort', giveUp);
    const stopWatching = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', giveUp);
    };
    const onClose = (cause: unknown): void => {
      stopWatching();
      const isRefusal =
        (cause instanceof IsoplaneError && cause.code === 'HANDSHAKE_FAILED') ||
        (socket instanceof TLSSocket && Boolean(socket.authorizationError));
      const message = `could not connect to ${formatAddress(endpoint.address)}: ${reasonOf(cause)}`;
      reject(new IsoplaneError(isRefusal ? 'HANDSHAKE_FAILED' : 'CONNECTION_FAILED', message, { cause }));
    };
    const channel: Channel = new Channel(socket, MAX_HANDSHAKE_BYTES, {
      onFrame: (type, payload) => onStep(type, payload),
      onClose,
    });
    const onStep = answerServer(channel, protocol, endpoint.secret, () => {
      stopWatching();
      channel.handOver(protocol.maxPayloadBytes, handlers);
      resolve(channel);
    });
  });
}
