// A scenario's stack under real clients, in place of its workloads.
import { systemClock } from '../../base/clock.ts';
import { refusal } from '../../base/errors.ts';
import { Plane } from '../../control/plane.ts';
import { FileDevice } from '../../device/file-device.ts';
import { MAX_NAME_BYTES } from '../../nbd/protocol.ts';
import { serveNbd } from '../../nbd/server.ts';
import { locate, readDocument } from '../document.ts';
import { Stack } from '../layers/stack.ts';
import type { FilePlan, ResourcePlan } from '../resource-options.ts';
import type { LayerResult } from '../results.ts';
import { parseServedVariant } from '../scenario.ts';
import type { Variant } from '../variant.ts';
import { claimBackingFile, endOf, type Volume, withVolumes } from './backing-file.ts';
import { VolumeExport } from './volume-export.ts';

export interface Service {
  readonly exports: readonly Pick<VolumeExport, 'name' | 'size' | 'counts'>[];
  /** Each layer's figures since the first client could come, top first. */
  layers(): LayerResult[];
  /** Answers the requests in progress, lets the clients go, and flushes every layer. */
  close(): Promise<void>;
}

type Closers = (() => Promise<unknown>)[];

function servedResource({ resources, tenants, isVirtual }: Variant): ResourcePlan {
  const [resource, other] = [...resources.values()].filter(({ file }) => file !== undefined);
  if (resource === undefined || other || isVirtual)
    throw refusal(
      ['resources'],
      'to be served, just one of them must have a file, as in device: { file: {} }',
    );
  if (tenants.length === 0) throw refusal(['tenants'], 'there is none to serve');
  const misnamed = tenants.find(
    ({ name }) => Buffer.byteLength(name) > MAX_NAME_BYTES || name.includes('\0'),
  );
  if (misnamed)
    throw refusal(
      ['tenants', misnamed.name],
      `an export's name is at most ${MAX_NAME_BYTES} bytes, with no NUL`,
    );
  return resource;
}

async function openFile(
  { path, ...options }: FilePlan,
  { tenants }: Variant,
  closers: Closers,
): Promise<[FileDevice, Volume[]]> {
  const backing = path === undefined ? undefined : await claimBackingFile(path, tenants);
  if (backing) closers.push(backing.close);
  const volumes = backing?.volumes ?? withVolumes([], tenants, 0);
  const file = await (path === undefined
    ? FileDevice.scratch({ ...options, size: endOf(volumes, 0) })
    : FileDevice.open(path, { direct: options.direct }));
  closers.push(() => file.close());
  return [file, volumes];
}

/** Every one is tried, the latest first. */
async function closeAll(closers: Closers): Promise<void> {
  const failures: unknown[] = [];
  for (const close of closers.splice(0).reverse())
    await close().catch((error: unknown) => failures.push(error));
  if (failures.length > 0) throw failures[0];
}

export async function serveScenario(scenarioPath: string, socketPath: string): Promise<Service> {
  const document = await readDocument(scenarioPath);
  const closers: Closers = [];
  try {
    const variant = parseServedVariant(document);
    const resource = servedResource(variant);
    const [file, volumes] = await openFile(resource.file as FilePlan, variant, closers);
    closers.push(() => file.flush());
    const site = { clock: systemClock, isVirtual: false, seed: variant.seed };
    const stack =
      resource.model || resource.layers.length > 0
        ? await Stack.open(resource, file.size, file, site)
        : undefined;
    if (stack) closers.push(() => stack.close());
    if (resource.isPreloaded) await stack?.preload(undefined);
    stack?.tell('start');
    stack?.tell('startCounting');
    const plane = variant.enforced.has(resource) ? new Plane(variant.plane) : undefined;
    if (plane) closers.push(() => plane.close());
    const names = new Set(variant.tenants.map(({ name }) => name));
    const exports = volumes
      .filter(([name]) => names.has(name))
      .map((volume) => new VolumeExport(volume, stack ?? file, resource, plane));
    const listener = await serveNbd(socketPath, new Map(exports.map((each) => [each.name, each])));
    closers.push(listener.close);
    return { exports, layers: () => stack?.results() ?? [], close: () => closeAll(closers) };
  } catch (error) {
    await closeAll(closers).catch(() => {});
    throw locate(error, document, undefined);
  }
}
