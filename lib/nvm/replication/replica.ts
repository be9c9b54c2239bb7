import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { IsoplaneError, refusal } from '../../base/errors.ts';
import { objectOf, textOf } from '../../base/fields.ts';
import type { Channel, ChannelHandlers } from '../../wire/channel.ts';
import { endpointOf, type ListenOptions, parseAddress } from '../../wire/endpoint.ts';
import { violation } from '../../wire/frames.ts';
import { listen } from '../../wire/listen.ts';
import type { Listener } from '../../wire/socket-server.ts';
import { DATA_FILE, draftOf, lockFolder } from '../store/files.ts';
import { storeError } from '../store/native.ts';
import { randomId } from '../store/standing.ts';
import { Follower } from './follower.ts';
import { Mirror } from './mirror.ts';
import {
  MAX_CLAIM_BYTES,
  MAX_RECORD_BYTES,
  REPLICA_PROTOCOL,
  WINDOW_BYTES,
  WINDOW_FRAMES,
} from './protocol.ts';

export interface ReplicaStats {
  /** `empty` until its first copy is whole. */
  state: 'empty' | 'waiting' | 'copying' | 'following';
  /** The latest that it has followed. */
  epoch: number;
  commits: number;
  keys: number;
}

/** Locks a folder and opens its copy for `use`. Both are let go if that fails. */
async function withFolder<Result>(
  directory: string,
  mayMake: boolean,
  use: (follower: Follower) => Promise<Result>,
): Promise<Result> {
  const place = `the store in ${textOf(directory, ['directory'])}`;
  let follower: Follower | undefined;
  try {
    follower = new Follower(directory, await lockFolder(directory, mayMake));
    follower.mirror = await Mirror.open(directory);
    if (follower.mirror?.standing.role === 'plain')
      throw refusal([], `${place} has never been replicated, so it is no copy of another`);
    await rm(draftOf(join(directory, DATA_FILE)), { force: true });
    return await use(follower);
  } catch (error) {
    await follower?.close().catch(() => {});
    throw storeError(place, error);
  }
}

async function demote(mirror: Mirror): Promise<void> {
  const { epoch, reign } = mirror.standing;
  // A promotion that committed nothing is taken back, lest it fence the primary that was promoted instead.
  const hasCommitted = mirror.holding().epoch === epoch;
  await mirror.setStanding({
    role: 'replica',
    ...(hasCommitted ? { epoch, reign } : { epoch: epoch - 1, reign: 0 }),
  });
}

/** Holds a copy of an `NvmStore` for a primary that connects to it. */
export class Replica {
  readonly #directory: string;
  readonly #follower: Follower;
  #listener: Listener | undefined;
  /** Frames of every connection are taken one at a time. */
  #turn: Promise<void> = Promise.resolve();
  #lastStats: ReplicaStats | undefined;
  #closing: Promise<void> | undefined;

  private constructor(directory: string, follower: Follower) {
    this.#directory = directory;
    this.#follower = follower;
  }

  /** The folder may be new, a replica's, or that of a primary, which then ceases to be one. */
  static async start(
    directory: string,
    options: ListenOptions & { readonly listen: string },
  ): Promise<Replica> {
    const given = objectOf(options, [], ['listen', 'secret', 'tls']);
    const endpoint = endpointOf(parseAddress(given.listen, ['listen']), given, []);
    return withFolder(directory, true, async (follower) => {
      const replica = new Replica(directory, follower);
      const protocol = { ...REPLICA_PROTOCOL, maxPayloadBytes: MAX_CLAIM_BYTES };
      replica.#listener = await listen(endpoint, protocol, (channel) => replica.#serve(channel));
      // Only now, so that a failed start changes nothing. The role is written before any frame can come.
      if (follower.mirror?.standing.role === 'primary') {
        await demote(follower.mirror).catch(async (error: unknown) => {
          await replica.#listener?.close();
          throw error;
        });
      }
      return replica;
    });
  }

  /** Makes a stopped replica's folder the primary's, in a new epoch. A primary's stays as it is. */
  static promote(directory: string): Promise<{ epoch: number; commits: number }> {
    return withFolder(directory, false, async (follower) => {
      const { mirror } = follower;
      if (mirror === undefined) throw refusal([], `there is no store in ${directory} to promote`);
      const { role, epoch } = mirror.standing;
      // The others would take it to have seen all that its successor acknowledged, and give that up.
      if (role === 'deposed')
        throw new IsoplaneError(
          'FENCED',
          `the store in ${directory} was fenced by the primary of epoch ${epoch}; run it as a replica of that one first`,
        );
      if (role === 'replica')
        await mirror.setStanding({ role: 'primary', epoch: epoch + 1, reign: randomId() });
      const promoted = { epoch: mirror.standing.epoch, commits: mirror.sequence };
      await follower.close();
      return promoted;
    });
  }

  /** Where it listens, with the port that was picked. */
  get address(): string {
    return this.#listener?.address ?? '';
  }

  stats(): ReplicaStats {
    if (this.#lastStats) return { ...this.#lastStats };
    const { mirror, draft, leader } = this.#follower;
    const [commits, , , keys] = mirror?.native.state() ?? [0, 0, 0, 0];
    const state = draft ? 'copying' : !mirror ? 'empty' : leader ? 'following' : 'waiting';
    return { state, epoch: mirror?.standing.epoch ?? 0, commits, keys };
  }

  /** Cuts the primary off, and makes what it holds safe from a power cut. */
  close(): Promise<void> {
    const finish = async (): Promise<void> => {
      await this.#listener?.close();
      await this.#turn;
      this.#lastStats = this.stats();
      await this.#follower.close().catch((error: unknown) => {
        throw storeError(`the store in ${this.#directory}`, error);
      });
    };
    this.#closing ??= finish();
    return this.#closing;
  }

  #inTurn(task: () => Promise<void>): void {
    // Only tidying up can fail here, and the next copy starts afresh.
    if (!this.#closing) this.#turn = this.#turn.then(task).catch(() => {});
  }

  #serve(channel: Channel): ChannelHandlers {
    let [frames, bytes] = [0, 0];
    const handlers: ChannelHandlers = {
      onFrame: (type, borrowed) => {
        if (frames >= WINDOW_FRAMES || bytes >= WINDOW_BYTES) throw violation('more than the window allows');
        const payload = Buffer.from(borrowed);
        frames++;
        bytes += payload.length;
        this.#inTurn(async () => {
          await this.#follower.take(channel, type, payload);
          frames--;
          bytes -= payload.length;
          // Only the primary may make this process hold a large frame.
          if (this.#follower.leader?.channel === channel) channel.handOver(MAX_RECORD_BYTES, handlers);
        });
      },
      onClose: () => this.#inTurn(() => this.#follower.part(channel)),
    };
    return handlers;
  }
}
