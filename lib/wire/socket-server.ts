// Listening on a port or a unix socket, whatever is then spoken.
import { once } from 'node:events';
import { chmodSync, lstatSync, rmSync, statSync } from 'node:fs';
import { type AddressInfo, connect, type Server, type Socket } from 'node:net';
import { dirname } from 'node:path';
import { IsoplaneError, reasonOf } from '../base/errors.ts';
import { type Address, formatAddress } from './endpoint.ts';

export interface Listener {
  /** With the port that was picked. */
  readonly address: string;
  /** Cuts every connection. */
  close(): Promise<void>;
}

const MAX_CONNECTIONS = 1024;

/** A killed server leaves its socket behind. Nothing else is ever removed. */
async function removeDeadSocket(path: string): Promise<void> {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return;
  const probe = connect(path);
  await once(probe, 'connect').catch(({ code }: NodeJS.ErrnoException) => {
    if (code === 'ECONNREFUSED') rmSync(path, { force: true });
  });
  probe.destroy();
}

/** A unix socket is for its owner only. */
export async function bind(server: Server, address: Address): Promise<Listener> {
  const sockets = new Set<Socket>();
  server.maxConnections = MAX_CONNECTIONS;
  server.on('connection', (socket: Socket) => {
    sockets.add(socket.once('close', () => sockets.delete(socket)));
  });
  try {
    if ('path' in address) {
      // Node would report a missing folder as a lack of permission.
      statSync(dirname(address.path));
      await removeDeadSocket(address.path);
    }
    await once(server.listen({ ...address, exclusive: true }), 'listening');
    if ('path' in address) chmodSync(address.path, 0o600);
  } catch (cause) {
    server.close();
    const reason = reasonOf(cause).replace(/^listen /, '');
    throw new IsoplaneError('IO_FAILED', `could not listen on ${formatAddress(address)}: ${reason}`, {
      cause,
    });
  }
  // A failed accept, as when descriptors run out, loses only that client.
  server.on('error', () => {});
  return {
    address: formatAddress(
      'path' in address ? address : { ...address, port: (server.address() as AddressInfo).port },
    ),
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        for (const socket of sockets) socket.destroy();
      }),
  };
}
