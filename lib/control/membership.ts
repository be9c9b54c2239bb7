// The seam between a plane and a cluster. The root entry point loads none of the cluster's code.
import type { BucketTable } from '../enforce/bucket-table.ts';
import type { Controller } from './controller.ts';
import type { Directory } from './directory.ts';
import type { Settings } from './options.ts';
import type { Resource } from './resource.ts';
import type { Routes } from './routes.ts';

/** A plane's insides, for the other entry points. */
export interface PlaneParts {
  readonly settings: Settings;
  readonly table: BucketTable;
  readonly resources: ReadonlyMap<string, Resource>;
  readonly directory: Directory;
  readonly controller: Controller;
  readonly routes: Routes;
}

export interface ClusterStats {
  /** `joining` until the first grant, and `fallback` once a grant has run out. */
  state: 'joining' | 'granted' | 'fallback';
  isLeader: boolean;
  /** Rises with each change of leader. */
  epoch: number;
  /** As of the last grant. */
  members: number;
  /** Whether this member's options differ from the leader's, or, on the leader, any member's do. */
  disagrees: boolean;
}

export interface Membership {
  stats(): ClusterStats;
  close(): Promise<void>;
}

declare const IS_TRANSPORT: unique symbol;

/** Joins planes into a cluster. `isoplane/cluster` makes them; one may serve any number of planes in turn. */
export interface Transport {
  readonly [IS_TRANSPORT]: true;
  /** @internal */
  join(plane: PlaneParts): Membership;
}
