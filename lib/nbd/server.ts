import { createServer, type Socket } from 'node:net';
import { BufferPool } from '../device/aligned.ts';
import { bind, type Listener } from '../wire/socket-server.ts';
import { negotiate } from './negotiation.ts';
import type { NbdExport } from './protocol.ts';
import { Transmission } from './transmission.ts';

const NEGOTIATION_TIMEOUT_MS = 30_000;

/** Whoever can reach the socket can open any export. */
export function serveNbd(path: string, exports: ReadonlyMap<string, NbdExport>): Promise<Listener> {
  const buffers = new BufferPool();
  const serve = async (socket: Socket): Promise<void> => {
    const gone = new AbortController();
    const leave = (): void => gone.abort();
    const timer = setTimeout(leave, NEGOTIATION_TIMEOUT_MS);
    socket
      .on('error', () => {})
      .on('close', leave)
      .on('end', leave);
    const chosen = await negotiate(socket, exports, gone.signal).catch(() => undefined);
    clearTimeout(timer);
    if (chosen && !gone.signal.aborted) new Transmission(socket, chosen, buffers);
    else socket.destroy();
  };
  return bind(createServer({ allowHalfOpen: true }, serve), { path });
}
