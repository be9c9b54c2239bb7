// A scenario's stack under real clients, in place of its workloads.
import { systemClock } from '../../base/clock.ts';
import { refusal } from '../../base/errors.ts';
import { Plane } from '../../control/plane.ts';
import { FileDevice } from '../../device/file-device.ts';
import type { Ticket } from '../../enforce/ticket.ts';
import { MAX_NAME_BYTES, type NbdExport } from '../../nbd/protocol.ts';
import { serveNbd } from '../../nbd/server.ts';
import { locate, readDocument } from '../document.ts';
import { Stack } from '../layers/stack.ts';
import type { FilePlan, ResourcePlan } from '../resource-options.ts';
import { parseServedVariant } from '../scenario.ts';
import type { Variant } from '../variant.ts';
import { claimBackingFile, endOf, type Volume, withVolumes } from './backing-file.ts';

export interface Service {
  readonly exports: readonly { readonly name: string; readonly size: number }[];
  /** Cuts the clients off, and flushes every layer. */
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

function exportOf(
  [name, start, size]: Volume,
  device: Stack | FileDevice,
  resource: ResourcePlan,
  plane: Plane | undefined,
): NbdExport {
  const flow = plane?.flow(name, [resource.name]);
  const read = (target: Uint8Array, offset: number, ticket?: Ticket): Promise<unknown> => {
    if (ticket === undefined || device instanceof FileDevice) return device.read(target, start + offset);
    return device.read(target, start + offset).then((part) => {
      if (part < 1)
        ticket.settle({
          cost: { [resource.name]: part * resource.cost.price(target.length, 'read', undefined) },
        });
    });
  };
  const write = (source: Uint8Array, offset: number): Promise<void> => device.write(source, start + offset);
  const flush = (): Promise<void> => device.flush();
  if (flow === undefined) return { size, read, write, flush };
  return {
    size,
    read: (target, offset) =>
      flow.run({ bytes: target.length, op: 'read' }, (ticket) => read(target, offset, ticket)),
    write: (source, offset) => flow.run({ bytes: source.length, op: 'write' }, () => write(source, offset)),
    flush,
  };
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
    const plane = variant.enforced.has(resource) ? new Plane(variant.plane) : undefined;
    if (plane) closers.push(() => plane.close());
    const names = new Set(variant.tenants.map(({ name }) => name));
    const served = volumes.filter(([name]) => names.has(name));
    const listener = await serveNbd(
      socketPath,
      new Map(served.map((volume) => [volume[0], exportOf(volume, stack ?? file, resource, plane)])),
    );
    closers.push(listener.close);
    return { exports: served.map(([name, , size]) => ({ name, size })), close: () => closeAll(closers) };
  } catch (error) {
    await closeAll(closers).catch(() => {});
    throw locate(error, document, undefined);
  }
}
