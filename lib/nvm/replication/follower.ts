import type { FileHandle } from 'node:fs/promises';
import type { Channel } from '../../wire/channel.ts';
import { violation } from '../../wire/frames.ts';
import { sendJson } from '../../wire/handshake.ts';
import { storeError } from '../store/native.ts';
import { Draft } from './draft.ts';
import { fencing, judge } from './history.ts';
import { Mirror } from './mirror.ts';
import {
  ACK,
  CLAIM,
  type Claim,
  COPY,
  decodeNumber,
  encodeNumber,
  NEEDS_COPY,
  NUMBER_BYTES,
  OFFER,
  PAGES,
  parseClaim,
  RECORD,
  REFUSAL,
  type Refusal,
  SWITCH,
  WELCOME,
} from './protocol.ts';

interface Leader {
  readonly channel: Channel;
  readonly claim: Claim;
  /** False while what the replica holds is no part of the primary's history. */
  isInLine: boolean;
}

function refuse(channel: Channel, refusal: Refusal): void {
  sendJson(channel, REFUSAL, refusal);
  channel.socket.destroySoon();
}

/** Does what a replica's primary says, and decides who that is. Its calls must not overlap. */
export class Follower {
  mirror: Mirror | undefined;
  draft: Draft | undefined;
  leader: Leader | undefined;
  private readonly directory: string;
  private readonly folder: FileHandle;

  /** `folder` holds the lock. */
  constructor(directory: string, folder: FileHandle) {
    this.directory = directory;
    this.folder = folder;
  }

  /** A failure ends the connection, and is told to the peer. */
  async take(channel: Channel, type: number, payload: Buffer): Promise<void> {
    if (!channel.socket.writable) return;
    try {
      if (type === CLAIM) return await this.takeClaim(channel, parseClaim(payload));
      const { leader } = this;
      if (leader?.channel !== channel) throw violation('a frame before its claim');
      await this.takeChange(leader, type, payload);
      this.answer(leader, ACK);
    } catch (error) {
      refuse(channel, {
        code: 'IO_FAILED',
        reason: storeError(`the copy in ${this.directory}`, error).message,
      });
      if (this.mirror?.journal.isSound === false) await this.closeMirror();
    }
  }

  async part(channel: Channel): Promise<void> {
    if (this.leader?.channel !== channel) return;
    this.leader = undefined;
    await this.closeDraft();
  }

  async close(): Promise<void> {
    try {
      await this.closeDraft();
      await this.mirror?.flush();
    } finally {
      await this.closeMirror();
      await this.folder.close();
    }
  }

  private answer({ channel, isInLine }: Leader, type: number): void {
    channel.send(type, encodeNumber(isInLine && this.mirror ? this.mirror.sequence : NEEDS_COPY));
  }

  private async takeClaim(channel: Channel, claim: Claim): Promise<void> {
    if (this.leader?.channel === channel) throw violation('a second claim');
    // A failed disk or switch leaves it closed, and only the files say what it holds.
    this.mirror ??= await Mirror.open(this.directory);
    const { mirror, leader } = this;
    const verdict = mirror ? judge(claim, mirror.holding()) : this.judgeWhileEmpty(claim);
    if (typeof verdict === 'object') return refuse(channel, verdict);
    if (leader) {
      if (leader.claim.reign === claim.reign) leader.channel.close();
      else refuse(leader.channel, fencing(claim));
      await this.part(leader.channel);
    }
    if (mirror) {
      await mirror.setStanding({ role: 'replica', epoch: claim.epoch, reign: claim.reign });
      mirror.journal.syncs = claim.syncs;
      if (verdict === 'offer') return channel.send(OFFER, mirror.native.lastRecord());
    }
    this.leader = { channel, claim, isInLine: verdict === 'follow' };
    this.answer(this.leader, WELCOME);
  }

  /** The first primary to come keeps an empty replica for as long as it stays. */
  private judgeWhileEmpty(claim: Claim): 'copy' | Refusal {
    const first = this.leader?.claim;
    if (first === undefined || first.reign === claim.reign) return 'copy';
    if (first.id !== claim.id) return { code: 'DIVERGED', reason: 'it is copying another store' };
    return claim.epoch > first.epoch ? 'copy' : fencing(first);
  }

  private async takeChange(leader: Leader, type: number, payload: Buffer): Promise<void> {
    const { draft, mirror } = this;
    if (draft && type === RECORD) draft.patch(payload);
    else if (draft && type === PAGES)
      await draft.write(decodeNumber(payload), payload.subarray(NUMBER_BYTES));
    else if (draft && type === SWITCH) await this.switchTo(draft, leader);
    else if (!draft && type === COPY) this.draft = await Draft.create(this.directory, leader.claim);
    else if (mirror && leader.isInLine && type === RECORD) await mirror.journal.commit(payload);
    else throw violation(`an unexpected frame of type ${type}`);
  }

  private async switchTo(draft: Draft, leader: Leader): Promise<void> {
    await draft.finish();
    await this.mirror?.flush();
    await this.closeMirror();
    await draft.install(this.folder);
    await this.closeDraft();
    this.mirror = await Mirror.open(this.directory);
    if (this.mirror) this.mirror.journal.syncs = leader.claim.syncs;
    leader.isInLine = true;
  }

  private async closeMirror(): Promise<void> {
    const { mirror } = this;
    this.mirror = undefined;
    await mirror?.close();
  }

  private async closeDraft(): Promise<void> {
    const { draft } = this;
    this.draft = undefined;
    await draft?.close();
  }
}
