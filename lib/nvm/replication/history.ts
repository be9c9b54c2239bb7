// Whether a replica may follow a primary, which comes down to what it would lose.
import type { NativeStore } from '../store/native.ts';
import type { Standing } from '../store/standing.ts';
import { type Claim, MAX_RUNS, type Refusal, type Run } from './protocol.ts';

export interface Holding {
  readonly id: number;
  readonly standing: Standing;
  readonly runs: readonly Run[];
  /** These three are of the last commit. */
  readonly epoch: number;
  readonly allowedDegraded: boolean;
  readonly hasRecord: boolean;
}

/** Take the primary's later records, give it our last, take a whole copy, or have nothing to do with it. */
export type Verdict = 'follow' | 'offer' | 'copy' | Refusal;

export function runsOf(native: NativeStore): Run[] {
  const [sequence, , lineage] = native.state();
  const past = native.pastRuns();
  const runs: Run[] = [[lineage, sequence]];
  for (let at = 0; at < past.length; at += 16)
    runs.push([Number(past.readBigUInt64LE(at)), Number(past.readBigUInt64LE(at + 8))]);
  return runs;
}

/** The last commit that both have, unless one has forgotten it. */
function lastShared(ours: readonly Run[], theirs: readonly Run[]): number | undefined {
  for (const [lineage, last] of ours) {
    const same = theirs.find(([other]) => other === lineage);
    if (same) return Math.min(last, same[1]);
  }
  return undefined;
}

export function fencing({ epoch, reign }: Pick<Standing, 'epoch' | 'reign'>): Refusal {
  return { code: 'FENCED', reason: `it follows another primary, of epoch ${epoch}`, epoch, reign };
}

export function judge(claim: Claim, holding: Holding): Verdict {
  const { standing, runs } = holding;
  if (claim.id !== holding.id) return { code: 'DIVERGED', reason: 'it holds another store' };
  const isRival = claim.epoch === standing.epoch && standing.reign !== 0 && claim.reign !== standing.reign;
  if (claim.epoch < standing.epoch || isRival) return fencing(standing);
  const [[, sequence]] = runs;
  const shared = lastShared(runs, claim.runs);
  if (shared === undefined) {
    // Within one epoch there is one history, so a copy that is this far behind holds nothing of its own.
    const isForgotten = claim.runs.length === MAX_RUNS && sequence < claim.runs[MAX_RUNS - 1][1];
    if (isForgotten && claim.epoch === holding.epoch) return 'copy';
    return { code: 'DIVERGED', reason: 'it shares no known commit with this primary' };
  }
  if (sequence === shared) return 'follow';
  // One commit is in flight at a time, so all but the last were acknowledged.
  if (sequence === shared + 1) {
    if (claim.runs[0][1] === shared && holding.hasRecord) return 'offer';
    // The last needed every replica, and the one that has since been promoted never had it.
    if (claim.epoch > holding.epoch && !holding.allowedDegraded) return 'copy';
  }
  return {
    code: 'DIVERGED',
    reason: `it holds commits ${shared + 1} to ${sequence}, which this primary lacks and which may have been acknowledged`,
  };
}
