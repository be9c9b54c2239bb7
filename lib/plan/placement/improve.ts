// CostFit places each workload once, knowing nothing of those to come. This pass moves them afterwards.
// Every change is kept only if it lowers the cost.
import { accept, cheapestOffer } from './cost-fit.ts';
import { type Guest, Host } from './host.ts';
import type { Pool } from './pool.ts';
import { adjustRatios, TOLERANCE } from './ratios.ts';
import type { Part } from './tenant.ts';

const MAX_ROUNDS = 4;
/** How many guests of other servers one guest tries to change places with. */
const MAX_PARTNERS = 48;

const isGain = (beforePerHour: number, afterPerHour: number): boolean =>
  afterPerHour < beforePerHour * (1 - TOLERANCE);

function move(pool: Pool, host: Host, part: Part): boolean {
  const { guests, costPerHour } = host;
  host.remove(part);
  const offer = cheapestOffer(pool, pool.window(), part, host);
  if (offer && isGain(costPerHour, host.costPerHour + offer.addedPerHour)) {
    adjustRatios(accept(pool, part, offer));
    return true;
  }
  host.hold(guests);
  return false;
}

function exchanged(host: Host, leaving: Part, coming: Part): Host | undefined {
  if (coming.milliCores > host.freeMilliCores + leaving.milliCores) return undefined;
  const trial = new Host(
    host.model,
    host.guests.filter((guest) => guest.part !== leaving),
  );
  const step = trial.stepFor(coming);
  if (step === undefined) return undefined;
  trial.add({ part: coming, step });
  return trial;
}

function swap(pool: Pool, host: Host, part: Part, turn: number): boolean {
  const others = pool.window();
  let tried = 0;
  for (let i = 0; i < others.length; i++) {
    const other = others[(turn + i) % others.length];
    for (const partner of other === host ? [] : other.guests) {
      if (++tried > MAX_PARTNERS) return false;
      const there = exchanged(other, partner.part, part);
      const here = there && exchanged(host, part, partner.part);
      if (!here || !isGain(host.costPerHour + other.costPerHour, here.costPerHour + there.costPerHour))
        continue;
      host.hold(here.guests);
      other.hold(there.guests);
      return true;
    }
  }
  return false;
}

/** Moves every guest to other running servers, largest first, or leaves all as it was. */
function evacuate(pool: Pool, host: Host): void {
  const others = pool.window().filter((other) => other !== host && other.guests.length > 0);
  const before = new Map<Host, readonly Guest[]>();
  let addedPerHour = 0;
  const isDone = host.guests
    .toSorted((a, b) => b.part.milliCores - a.part.milliCores)
    .every(({ part }) => {
      const offer = cheapestOffer(pool, others, part);
      if (!offer?.host) return false;
      const { guests, costPerHour } = offer.host;
      if (!before.has(offer.host)) before.set(offer.host, guests);
      adjustRatios(accept(pool, part, offer));
      addedPerHour += offer.host.costPerHour - costPerHour;
      return isGain(host.costPerHour, addedPerHour);
    });
  if (isDone) host.hold([]);
  else for (const [other, guests] of before) other.hold(guests);
}

export function improve(pool: Pool): void {
  let turn = 0;
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const { costPerHour } = pool;
    for (const host of pool.hosts.toSorted((a, b) => b.room - a.room)) evacuate(pool, host);
    pool.dropEmpty();
    for (const host of [...pool.hosts]) {
      for (const { part } of host.guests) {
        if (host.penaltyPerHour > 0 && !move(pool, host, part)) swap(pool, host, part, turn++);
      }
      adjustRatios(host);
    }
    pool.dropEmpty();
    if (!isGain(costPerHour, pool.costPerHour)) return;
  }
}
