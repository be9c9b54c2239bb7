import { describe, IsoplaneError, invalid } from '../base/errors.ts';
import { entriesOf, objectOf } from '../base/fields.ts';
import { BucketTable } from '../enforce/bucket-table.ts';
import type { Flow, FlowHost } from '../enforce/flow.ts';
import type { Costs } from '../enforce/leased-bucket.ts';
import { Controller } from './controller.ts';
import { Directory } from './directory.ts';
import type { Membership, PlaneParts } from './membership.ts';
import {
  nameOf,
  type PlaneOptions,
  parseResources,
  parseSettings,
  parseTerms,
  type Settings,
  type TenantOptions,
  weightOf,
} from './options.ts';
import { Resource } from './resource.ts';
import { Routes } from './routes.ts';
import { SharedTerms } from './shared-terms.ts';
import { type PlaneStats, resourceStats, tenantStats } from './stats.ts';
import { type FlowIdentity, PlaneFlow } from './tenant.ts';

export interface FlowOptions {
  /** Tells apart a tenant's flows on one path. Each has its own queue and its own part of the share. */
  readonly name?: string | undefined;
  /** Its part of the tenant's share, against the tenant's other flows; 1 by default. */
  readonly weight?: number | undefined;
}

/** Shares resources among tenants: each gets its guarantee, and what one leaves is lent to the others. */
export class Plane {
  readonly #settings: Settings;
  readonly #table: BucketTable;
  readonly #resources: ReadonlyMap<string, Resource>;
  readonly #directory: Directory;
  readonly #controller: Controller;
  readonly #routes: Routes;
  readonly #sharedTerms = new SharedTerms();
  readonly #membership: Membership | undefined;
  #leaving: Promise<void> | undefined;
  #closed: IsoplaneError | undefined;

  constructor(options: PlaneOptions) {
    const settings = parseSettings(options);
    const specs = parseResources(options.resources);
    const table = new BucketTable(settings.clock);
    const resources = new Map(specs.map((spec) => [spec.name, new Resource(spec, table, settings)]));
    const { defaultTenant } = options;
    const guestTerms =
      defaultTenant === undefined
        ? undefined
        : parseTerms(defaultTenant, ['defaultTenant'], resources, settings);
    this.#settings = settings;
    this.#table = table;
    this.#resources = resources;
    this.#directory = new Directory(table, settings, guestTerms);
    this.#controller = new Controller(table, settings, [...resources.values()]);
    const { pacer } = this.#controller;
    const host: FlowHost = { pacer, wake: (flow, costs) => this.#wake(flow as PlaneFlow, costs) };
    this.#routes = new Routes(host, table, resources);
    for (const [name, tenant] of entriesOf(options.tenants ?? {}, ['tenants'])) {
      this.setTenant(name, tenant as TenantOptions);
    }
    // Last, so that bad options leave no connection behind.
    this.#membership = options.transport?.join(Plane.partsOf(this));
  }

  /** @internal */
  static partsOf(plane: unknown): PlaneParts {
    if (!(plane instanceof Plane)) throw invalid(['plane'], 'a Plane', plane);
    return {
      settings: plane.#settings,
      table: plane.#table,
      resources: plane.#resources,
      directory: plane.#directory,
      controller: plane.#controller,
      routes: plane.#routes,
    };
  }

  /**
   * The tenant's flow along a path of resources. The handle stays valid, and stands for whichever
   * tenant has that name at the time. Asking again is cheap, and gives the same flow.
   */
  flow(tenant: string, path: readonly string[], options?: FlowOptions): Flow {
    const route = this.#routes.get(path);
    let identity: FlowIdentity | undefined;
    if (options !== undefined) {
      const { name = '', weight = 1 } = objectOf(options, [], ['name', 'weight']);
      identity = { name: nameOf(name, ['name']), weight: weightOf(weight, ['weight']) };
    }
    const owner = this.#directory.admit(nameOf(tenant, ['tenant']));
    if (owner instanceof IsoplaneError) throw owner;
    let flow = owner.flowOn(route, identity?.name ?? '');
    if (flow === undefined) {
      flow = new PlaneFlow(owner, route, identity);
      owner.adopt(flow);
    } else if (options?.weight !== undefined) {
      flow.identity = identity;
    }
    return flow;
  }

  /** Adds a tenant, or replaces its options. If its guarantees do not fit, it throws and changes nothing. */
  setTenant(name: string, options: TenantOptions = {}): void {
    if (this.#closed) throw this.#closed;
    const terms = parseTerms(options, ['tenants', nameOf(name, ['name'])], this.#resources, this.#settings);
    const shared = this.#sharedTerms.share(terms);
    // A change costs flows what they have saved, so syncing the same options again must not be one.
    if (this.#directory.listed.get(name)?.terms === shared) return;
    const tenant = this.#directory.list(name, shared);
    this.#controller.forget(tenant);
    for (const flow of tenant.allFlows()) {
      if (flow.isDormant) continue;
      this.#controller.wake(flow);
      this.#controller.pacer.hurry();
      flow.queue?.retry();
    }
  }

  /** Rejects its queued requests and frees its guarantees. Returns whether there was such a tenant. */
  removeTenant(name: string): boolean {
    const tenant = this.#directory.find(nameOf(name, ['name']));
    if (tenant === undefined) return false;
    const hasWaiters = tenant.queuedRequests > 0;
    this.#controller.forget(tenant);
    this.#directory.remove(
      tenant,
      hasWaiters ? new IsoplaneError('TENANT_REMOVED', `tenant ${describe(name)} was removed`) : undefined,
    );
    this.#controller.pacer.hurry();
    return true;
  }

  /** Who asked, got and waited, and which resource held them back, as plain data. */
  stats(): PlaneStats {
    const nowMs = this.#table.now();
    const controller = this.#controller;
    return {
      intervalMs: controller.pacer.intervalMs,
      controllerMs: controller.pacer.spentMs,
      policyErrors: controller.sharing.policies.errors,
      cluster: this.#membership?.stats() ?? null,
      resources: Object.fromEntries(
        Array.from(this.#resources, ([name, resource]) => [name, resourceStats(resource)]),
      ),
      tenants: Object.fromEntries(
        Array.from(this.#directory.all(), (tenant) => [
          tenant.name,
          tenantStats(tenant, controller.claimFor(tenant), nowMs),
        ]),
      ),
    };
  }

  /** Rejects every queued request and refuses all later ones. Tasks that have started run on. */
  async close(): Promise<void> {
    if (this.#closed) return this.#leaving;
    this.#closed = new IsoplaneError('CLOSED', 'the plane is closed');
    this.#controller.pacer.stop();
    this.#directory.close();
    for (const tenant of this.#directory.all()) {
      for (const flow of tenant.allFlows()) if (!flow.isDormant) flow.halt(this.#closed);
    }
    this.#leaving = this.#membership?.close();
    return this.#leaving;
  }

  #wake(handle: PlaneFlow, costs: Costs): PlaneFlow | IsoplaneError {
    if (this.#closed) return this.#closed;
    let flow = handle;
    if (flow.owner.isGone) {
      const owner = this.#directory.admit(flow.owner.name);
      if (owner instanceof IsoplaneError) return owner;
      flow = owner.flowOn(handle.shape, handle.identity?.name ?? '') ?? handle;
      if (flow === handle) owner.adopt(flow);
      if (!flow.isDormant) return flow;
    }
    if (flow.shape.isGated) this.#prepareGates(flow, costs);
    if (flow.shape.isGated || this.#membership) this.#refreshBounds(flow);
    this.#controller.wake(flow);
    return flow;
  }

  #prepareGates(flow: PlaneFlow, costs: Costs): void {
    flow.ensureQueue();
    flow.shape.resources.forEach((resource, i) => {
      if (resource.estimator === undefined || resource.capacity > 0) return;
      resource.startEstimating(costs[i]);
      for (const tenant of this.#directory.all()) {
        const guarantee = tenant.terms.guarantees.get(resource);
        if (guarantee) tenant.fillLanes(this.#table, guarantee);
      }
    });
  }

  /** An estimate, or the size of the cluster, may have changed while the tenant slept. */
  #refreshBounds({ owner, shape }: PlaneFlow): void {
    for (const resource of shape.resources) {
      const guarantee = owner.terms.guarantees.get(resource);
      if (guarantee && !this.#controller.claimFor(owner)?.hasStakeIn(resource))
        owner.setLanes(this.#table, guarantee);
    }
  }
}
