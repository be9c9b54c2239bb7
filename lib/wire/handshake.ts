// Three frames of JSON open a channel, in which each side proves that it knows the secret without showing it.
//   server: { protocol, version, nonce }   client: { nonce, proof }   server: { proof } or { refusal }
// A proof is the HMAC-SHA256, under the secret, of the sender's role, the protocol and both nonces.
import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { describe, IsoplaneError } from '../base/errors.ts';
import { isRecord } from '../base/fields.ts';
import type { Channel } from './channel.ts';
import { type FrameHandler, violation } from './frames.ts';

export interface Protocol {
  readonly name: string;
  readonly version: number;
  readonly maxPayloadBytes: number;
}

export const MAX_HANDSHAKE_BYTES = 1024;
export const HANDSHAKE_TIMEOUT_MS = 5000;
/** A protocol's own frames have the other types. */
const HANDSHAKE = 0;

export function sendJson(channel: Channel, type: number, message: object): void {
  channel.send(type, Buffer.from(JSON.stringify(message)));
}

export function parseJson(payload: Buffer): Record<string, unknown> {
  try {
    const message: unknown = JSON.parse(payload.toString());
    if (isRecord(message)) return message;
  } catch {}
  throw violation('a message that is not a JSON object');
}

function parseStep(type: number, payload: Buffer): Record<string, unknown> {
  if (type !== HANDSHAKE) throw violation('a frame before the handshake');
  return parseJson(payload);
}

function proofOf(secret: string, ...facts: unknown[]): string {
  return createHmac('sha256', secret).update(JSON.stringify(facts)).digest('hex');
}

function isProof(given: unknown, expected: string): boolean {
  const bytes = Buffer.from(typeof given === 'string' ? given : '');
  return bytes.length === expected.length && timingSafeEqual(bytes, Buffer.from(expected));
}

/** Sends the first frame, and returns the handler of the second. */
export function greetClient(
  channel: Channel,
  { name, version }: Protocol,
  secret: string,
  onOpen: () => void,
): FrameHandler {
  const nonce = randomBytes(16).toString('hex');
  sendJson(channel, HANDSHAKE, { protocol: name, version, nonce });
  return (type, payload) => {
    const answer = parseStep(type, payload);
    if (isProof(answer.proof, proofOf(secret, 'client', name, nonce, answer.nonce))) {
      sendJson(channel, HANDSHAKE, { proof: proofOf(secret, 'server', name, nonce, answer.nonce) });
      onOpen();
    } else {
      sendJson(channel, HANDSHAKE, { refusal: 'secret' });
      channel.socket.end();
    }
  };
}

/** Returns the handler of the server's two frames. */
export function answerServer(
  channel: Channel,
  { name, version }: Protocol,
  secret: string,
  onOpen: () => void,
): FrameHandler {
  const nonce = randomBytes(16).toString('hex');
  let expected: string | undefined;
  return (type, payload) => {
    const message = parseStep(type, payload);
    if (expected !== undefined) {
      if (!isProof(message.proof, expected))
        throw new IsoplaneError('HANDSHAKE_FAILED', 'its secret is not the same as ours');
      return onOpen();
    }
    if (message.protocol !== name || message.version !== version) {
      const theirs = `${describe(message.protocol)} version ${describe(message.version)}`;
      throw new IsoplaneError(
        'HANDSHAKE_FAILED',
        `it speaks ${theirs}, and not "${name}" version ${version}`,
      );
    }
    expected = proofOf(secret, 'server', name, message.nonce, nonce);
    sendJson(channel, HANDSHAKE, { nonce, proof: proofOf(secret, 'client', name, message.nonce, nonce) });
  };
}
