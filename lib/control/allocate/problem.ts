import { doubled } from '../../base/arrays.ts';
import { Scratch } from './scratch.ts';

export const ROOT_GROUP = 0;

/**
 * One allocation problem in flat arrays, which `clear` keeps for the next. Flow f's demands are the
 * entries from `entryStart[f]` up to `entryStart[f + 1]`, each for a different resource.
 */
export class Problem {
  resourceCount = 0;
  capacity = new Float64Array(8);
  /** What a share of the resource is measured against: Infinity for a mere limit, which is no share. */
  scale = new Float64Array(8);

  groupCount = 1;
  /** A group's parent has a lower number than it has. */
  groupParent = new Int32Array(8);
  groupWeight = new Float64Array(8);

  flowCount = 0;
  flowWeight = new Float64Array(8);
  flowGroup = new Int32Array(8);
  entryStart = new Int32Array(9);

  entryCount = 0;
  entryResource = new Int32Array(8);
  entryDemand = new Float64Array(8);
  /** The answer: what each entry is granted. */
  entryGrant = new Float64Array(8);

  readonly scratch = {
    speed: new Scratch(new Float64Array(0)),
    stopLevel: new Scratch(new Float64Array(0)),
    flow: new Scratch(new Int32Array(0)),
    slope: new Scratch(new Float64Array(0)),
    entryCell: new Scratch(new Int32Array(0)),
    parentCell: new Scratch(new Int32Array(0)),
    sharePerToken: new Scratch(new Float64Array(0)),
    base: new Scratch(new Float64Array(0)),
    cellSlope: new Scratch(new Float64Array(0)),
    cellMembers: new Scratch(new Int32Array(0)),
  };

  clear(): void {
    this.resourceCount = this.flowCount = this.entryCount = 0;
    this.groupCount = 1;
  }

  addResource(capacity: number, isLimit = false): number {
    const resource = this.resourceCount++;
    if (resource === this.capacity.length) {
      this.capacity = doubled(this.capacity);
      this.scale = doubled(this.scale);
    }
    this.capacity[resource] = capacity;
    this.scale[resource] = isLimit ? Number.POSITIVE_INFINITY : capacity;
    return resource;
  }

  addGroup(parent: number, weight: number): number {
    const group = this.groupCount++;
    if (group === this.groupParent.length) {
      this.groupParent = doubled(this.groupParent);
      this.groupWeight = doubled(this.groupWeight);
    }
    this.groupParent[group] = parent;
    this.groupWeight[group] = weight;
    return group;
  }

  /** Starts a flow. The demands added next are its own. */
  addFlow(weight: number, group: number): number {
    const flow = this.flowCount++;
    if (flow === this.flowWeight.length) {
      this.flowWeight = doubled(this.flowWeight);
      this.flowGroup = doubled(this.flowGroup);
      this.entryStart = doubled(this.entryStart);
    }
    this.flowWeight[flow] = weight;
    this.flowGroup[flow] = group;
    this.entryStart[flow + 1] = this.entryCount;
    return flow;
  }

  /** `demand` must be above zero. */
  addDemand(resource: number, demand: number): number {
    const entry = this.entryCount++;
    if (entry === this.entryDemand.length) {
      this.entryResource = doubled(this.entryResource);
      this.entryDemand = doubled(this.entryDemand);
      this.entryGrant = doubled(this.entryGrant);
    }
    this.entryResource[entry] = resource;
    this.entryDemand[entry] = demand;
    this.entryStart[this.flowCount] = this.entryCount;
    return entry;
  }

  /** Grants a flow the same part of each of its demands. */
  grant(flow: number, fraction: number): void {
    const { entryGrant, entryDemand } = this;
    for (let e = this.entryStart[flow], end = this.entryStart[flow + 1]; e < end; e++) {
      entryGrant[e] = fraction * entryDemand[e];
    }
  }

  /** Grants each flow its fraction, less whatever rounding has put past a capacity. */
  grantWithinCapacity(fraction: Float64Array): void {
    const { entryResource, entryGrant, entryStart, capacity } = this;
    const total = new Float64Array(this.resourceCount);
    for (let f = 0; f < this.flowCount; f++) this.grant(f, fraction[f]);
    for (let e = 0; e < this.entryCount; e++) total[entryResource[e]] += entryGrant[e];
    for (let f = 0; f < this.flowCount; f++) {
      let cut = 1;
      for (let e = entryStart[f], end = entryStart[f + 1]; e < end; e++) {
        const resource = entryResource[e];
        if (total[resource] * cut > capacity[resource] * (1 + 1e-13))
          cut = capacity[resource] / total[resource];
      }
      if (cut < 1) this.grant(f, cut * fraction[f]);
    }
  }

  /** The least part of any of its demands that a flow was granted; 1 if it has none. */
  fractionOf(flow: number): number {
    let fraction = 1;
    for (let e = this.entryStart[flow], end = this.entryStart[flow + 1]; e < end; e++) {
      fraction = Math.min(fraction, this.entryGrant[e] / this.entryDemand[e]);
    }
    return fraction;
  }

  speeds(): Float64Array {
    const speed = this.scratch.speed.take(this.flowCount);
    for (let f = 0; f < speed.length; f++) speed[f] = this.speedOf(f);
    return speed;
  }

  /** A flow's weight over the dominant share of its whole demand; zero if it needs an empty resource. */
  private speedOf(flow: number): number {
    const { entryResource, entryDemand, capacity, scale } = this;
    let share = 0;
    for (let e = this.entryStart[flow], end = this.entryStart[flow + 1]; e < end; e++) {
      const resource = entryResource[e];
      if (capacity[resource] <= 0) return 0;
      share = Math.max(share, entryDemand[e] / scale[resource]);
    }
    // A flow that wants nothing has no share, and any finite speed serves.
    return this.flowWeight[flow] / Math.max(share, 1e-150);
  }
}
