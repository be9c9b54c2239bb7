// A device's `layers`.
import { MAX_DONORS, POLICIES, STRATEGIES } from '../../cache/native.ts';
import { POLICY_NAMES } from '../../deadline/policies/choice.ts';
import { PROFILE_NAMES } from '../../nvm/profiles.ts';
import {
  BOOLEAN,
  choice,
  either,
  list,
  number,
  object,
  oneKeyOf,
  orEmpty,
  ref,
  TEXT,
  whole,
} from './shapes.ts';
import { DURATION, FRACTION, RATE, SIZE } from './units.ts';

const WRITE = choice('through', 'back');

const DONOR = object(
  {
    address: [TEXT, "host:port, a unix socket's path, or a Redis URL."],
    secret: [TEXT, "The donor's shared secret, which is needed off loopback."],
    tls: [either(BOOLEAN, { type: 'object' }), 'true, or options as for tls.connect.'],
    size: [SIZE, 'For Redis: the most that this cache keeps there.'],
    ttl: [DURATION, 'For Redis: how long a page lasts. 1h by default.'],
  },
  'address',
);

const REMOTE = object({
  size: [SIZE, 'Of a donor that the run provides. Give this or donors.'],
  link: [ref('model'), 'In virtual time, the link to that donor. 10 Gbps and 50us by default.'],
  donors: [list(either(TEXT, DONOR), { maxItems: MAX_DONORS }), 'Running donors. They need clock: real.'],
  strategy: [choice(...STRATEGIES), 'Under exclusive, the default, a page that returns leaves the donor.'],
  pool: [SIZE, 'For each donor, the pages that can be on their way there. 2 MiB by default.'],
  bestEffort: [BOOLEAN, 'true drops a page when the pool is full, where the default waits.'],
  timeout: [DURATION, 'How long a donor may take over one round trip. 100ms by default.'],
  bypass: [BOOLEAN, 'false keeps using a donor that is slower than the device.'],
});

const CACHE = object(
  {
    size: [SIZE, 'Of local memory: at least 64 KiB.'],
    policy: [choice(...POLICIES), 'What to evict. lru by default.'],
    write: [WRITE, 'When writes reach the device. through by default.'],
    writeBackAfter: [DURATION, 'How long a dirty page may wait before its write begins. 1s by default.'],
    readahead: [SIZE, 'The longest window, up to 1 MiB. 128 KiB by default; 0 turns it off.'],
    remote: [orEmpty(REMOTE), 'Lent memory, which takes evicted pages.'],
    hitCost: [FRACTION, 'The part of its cost that a local hit is charged. 10% by default.'],
  },
  'size',
);

const PROFILE = either(
  choice(...PROFILE_NAMES),
  object({
    like: [choice(...PROFILE_NAMES), 'A named profile to start from.'],
    read: [DURATION, 'The latency of a read, such as 100ns.'],
    write: [DURATION, 'The latency of a write, such as 300ns.'],
    bandwidth: [RATE, 'At least 1 MB/s.'],
    endurance: [number(1, 1e30), 'The writes that a cell survives.'],
    pricePerGB: [number(0, 1e9), 'What a gigabyte costs.'],
  }),
);

const CPU_CACHE = object(
  {
    size: [SIZE, 'At most 1 GiB.'],
    ways: [whole(1, 64), 'Its associativity. 16 by default.'],
    latency: [DURATION, 'Paid by every access. 10ns by default.'],
    write: [WRITE, 'When writes reach the memory. through by default.'],
  },
  'size',
);

const SLA = object({
  mean: [DURATION, 'The target for mean latency, such as 30us.'],
  p95: [DURATION, 'The target for the 95th percentile.'],
  meanPricePerUs: [number(0, 1e15), 'The penalty for each microsecond of mean over its target.'],
  latePrice: [number(0, 1e15), 'The penalty for each late request beyond 5%.'],
  fastRatios: [list(FRACTION, { minItems: 1 }), 'The parts of the memory that may be fast.'],
  window: [whole(20, 1e7), 'The requests in one decision. 10,000 by default.'],
});

const NVM = object(
  {
    fast: [SIZE, 'The size of the fast tier. It may be 0.'],
    slow: [SIZE, 'The size of the slow tier. It may be 0.'],
    fastProfile: [PROFILE, 'The kind of fast memory. bbram by default.'],
    slowProfile: [PROFILE, 'The kind of slow memory. optimistic by default.'],
    latency: [choice('counted', 'injected'), 'injected also spins for the counted time, on the real clock.'],
    epochAccesses: [whole(0, 1e15), 'The accesses between moves of pages. 0 never moves any.'],
    wearLevelling: [BOOLEAN, 'Whether to even out wear. false by default.'],
    cpuCache: [CPU_CACHE, 'A processor cache in front of both tiers.'],
    directory: [TEXT, 'Where to keep the memory in files. It needs clock: real.'],
    sla: [SLA, 'Latency targets, met with the smallest fast tier that will do.'],
  },
  'fast',
  'slow',
);

const DEADLINE = object({
  policy: [choice(...POLICY_NAMES), 'How jobs share the disk. optimal by default.'],
  iops: [either(choice('auto'), RATE), 'What the disk delivers. auto, the default, measures it.'],
  depth: [whole(1, 4096), 'I/Os in flight, which can no longer be reordered. 8 by default.'],
  headroom: [FRACTION, 'The part of the IOPS that plans leave out. 10% by default.'],
});

export const LAYER = oneKeyOf({
  cache: [CACHE, 'A page cache.'],
  nvm: [NVM, 'A cache in hybrid non-volatile memory.'],
  deadline: [orEmpty(DEADLINE), 'A deadline queue for each tenant that has jobs.'],
  model: [ref('model'), "A model's time, added to every request that passes."],
});
