// An operator's way into a running server: one JSON request and its answer, on a socket for its owner only.
import { IsoplaneError, reasonOf, refusal } from '../base/errors.ts';
import { connect } from './connect.ts';
import { type Endpoint, endpointOf, socketPathOf } from './endpoint.ts';
import { type Protocol, parseJson, sendJson } from './handshake.ts';
import { listen } from './listen.ts';
import type { Listener } from './socket-server.ts';

type Message = Record<string, unknown>;

const [REQUEST, ANSWER, REFUSAL] = [1, 2, 3];

function protocolOf(server: string): Protocol {
  return { name: `isoplane ${server} control`, version: 1, maxPayloadBytes: 65_536 };
}

function socketAt(path: string): Endpoint {
  return endpointOf({ path: socketPathOf(path, ['control']) }, {}, []);
}

export function serveControl(
  path: string,
  server: string,
  answer: (request: Message) => object,
): Promise<Listener> {
  return listen(socketAt(path), protocolOf(server), (channel) => ({
    onFrame: (_, payload) => {
      try {
        sendJson(channel, ANSWER, answer(parseJson(payload)));
      } catch (error) {
        sendJson(channel, REFUSAL, { reason: reasonOf(error) });
      }
    },
    onClose: () => {},
  }));
}

export function askControl(path: string, server: string, request: Message): Promise<Message> {
  return new Promise((resolve, reject) => {
    const opening = connect(socketAt(path), protocolOf(server), {
      onFrame: (type, payload) => {
        if (type === ANSWER) resolve(parseJson(payload));
        else reject(refusal([], String(parseJson(payload).reason)));
        void opening.then((channel) => channel.close());
      },
      onClose: (cause) =>
        reject(new IsoplaneError('CONNECTION_FAILED', `${path}: ${reasonOf(cause)}`, { cause })),
    });
    opening.then((channel) => {
      channel.socket.ref();
      sendJson(channel, REQUEST, request);
    }, reject);
  });
}
