import { refusal } from '../../base/errors.ts';
import { SECONDS_PER_YEAR } from '../../base/units.ts';
import { type Exposure, exactLoss, paperLoss } from './loss.ts';
import {
  type DurabilityOptions,
  MAX_REPLICAS,
  MIN_REPLICAS,
  parseSettings,
  type Settings,
} from './options.ts';

export interface Loss {
  /** Of losing any data within a year. */
  readonly lossProbability: number;
  /** -log10 of that. */
  readonly nines: number;
  /** Only with a target; null if no number of replicas that the cluster can hold reaches it. */
  readonly fewestReplicas?: number | null;
}

/** Its own `Loss` is by the paper's model. */
export interface Durability extends Loss {
  readonly basis: 'modelled';
  readonly nodes: number;
  readonly dataBytes: number;
  readonly rebuildBytesPerSecond: number;
  readonly failuresPerNodeYear: number;
  readonly replicas: number;
  readonly rebuildSeconds: number;
  readonly targetNines?: number;
  /** Of the process that the paper's model approximates. */
  readonly exact: Loss;
}

function ninesOf(lossProbability: number): number {
  return Math.abs(Math.log10(lossProbability));
}

function lossBy(
  model: typeof paperLoss,
  exposure: Exposure,
  replicas: number,
  targetNines: number | undefined,
): Loss {
  const lossProbability = model(exposure, replicas);
  const loss = { lossProbability, nines: ninesOf(lossProbability) };
  if (targetNines === undefined) return loss;
  for (let count = MIN_REPLICAS; count <= Math.min(exposure.nodes, MAX_REPLICAS); count++)
    if (ninesOf(model(exposure, count)) >= targetNines) return { ...loss, fewestReplicas: count };
  return { ...loss, fewestReplicas: null };
}

export function durabilityOf(settings: Settings): Durability {
  const {
    nodes,
    dataBytes,
    rebuildBytesPerSecond,
    failuresPerNodeYear,
    replicas = MIN_REPLICAS,
    nines,
  } = settings;
  if (nodes === undefined) throw refusal(['nodes'], 'missing; give the number of nodes');
  if (dataBytes === undefined) throw refusal(['data'], 'missing; give what a node stores, such as 4TB');
  if (rebuildBytesPerSecond === undefined)
    throw refusal(['rebuild'], 'missing; give the rate at which a node copies, such as 40Mbps');
  if (failuresPerNodeYear === undefined)
    throw refusal(['failureRate'], "missing; give the failures a node-year, such as 0.02, or a node's parts");
  if (replicas > nodes) throw refusal(['replicas'], `${nodes} nodes cannot hold ${replicas} replicas`);
  const rebuildSeconds = dataBytes / ((nodes - 1) * rebuildBytesPerSecond);
  if (rebuildSeconds > SECONDS_PER_YEAR)
    throw refusal(['rebuild'], 'at this rate a node takes more than a year to copy; check the units');
  const exposure = { nodes, failuresPerNodeYear, rebuildSeconds };
  return {
    basis: 'modelled',
    nodes,
    dataBytes,
    rebuildBytesPerSecond,
    failuresPerNodeYear,
    replicas,
    rebuildSeconds,
    ...(nines !== undefined && { targetNines: nines }),
    ...lossBy(paperLoss, exposure, replicas, nines),
    exact: lossBy(exactLoss, exposure, replicas, nines),
  };
}

/** The chance that a replicated cluster loses data within a year: section 7.1 of the private clouds paper. */
export function planDurability(options: DurabilityOptions): Durability {
  return durabilityOf(parseSettings(options));
}
