import { expect, onTestFinished, test } from 'vitest';
import { seededRandom } from '../../lib/base/random.ts';
import { HybridMemory, SlaController } from '../../lib/storage.ts';

const PAGES = 1000;
const RATIOS = [0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 1];
const WINDOW = 2000;

/** A request is four accesses, nearly all of them to a hot range. */
function client(memory, seed) {
  const random = seededRandom(seed);
  const batch = {
    offsets: new Float64Array(4),
    lengths: new Uint32Array(4).fill(512),
    writes: new Uint8Array(4),
  };
  return ({ hotStart, hotPages, writeShare }) => {
    for (let i = 0; i < 4; i++) {
      batch.offsets[i] =
        4096 * Math.floor(random() < 0.995 ? hotStart + hotPages * random() ** 2 : PAGES * random());
      batch.writes[i] = random() < writeShare;
    }
    const beforeNs = memory.counters.busyNs;
    memory.access(batch);
    return (memory.counters.busyNs - beforeNs) / 1e6;
  };
}

function open(ratio) {
  const fast = Math.round(ratio * PAGES) * 4096;
  const memory = new HybridMemory({
    fast,
    slow: PAGES * 4096 - fast,
    slowProfile: 'pessimistic',
    epochAccesses: 4 * WINDOW,
  });
  onTestFinished(() => memory.close());
  return memory;
}

/** By trying each on its own. */
function smallestRatio(workload, { mean = Number.POSITIVE_INFINITY, p95 = Number.POSITIVE_INFINITY }) {
  return RATIOS.find((ratio) => {
    const request = client(open(ratio), 7);
    const latencies = Float64Array.from({ length: 50 * WINDOW }, () => request(workload))
      .subarray(45 * WINDOW)
      .sort();
    return (
      latencies.reduce((a, b) => a + b) / latencies.length <= mean &&
      latencies[0.95 * latencies.length] <= p95
    );
  });
}

const PHASES = [
  { hotStart: 600, hotPages: 180, writeShare: 0.5 },
  { hotStart: 100, hotPages: 650, writeShare: 0.5 },
  { hotStart: 100, hotPages: 650, writeShare: 0 },
  { hotStart: 900, hotPages: 90, writeShare: 0.5 },
  { hotStart: 900, hotPages: 15, writeShare: 0.5 },
  { hotStart: 300, hotPages: 15, writeShare: 0.5 },
];

test.each([{ mean: 0.0006 }, { p95: 0.0011 }, { mean: 0.0012, p95: 0.0026 }])(
  'for %j, it settles on the smallest ratio that will do, stays there, and follows the workload',
  (sla) => {
    const memory = open(0.5);
    const controller = new SlaController(memory.counters, { ...sla, fastRatios: RATIOS, window: WINDOW });
    const request = client(memory, 1);
    const run = (workload, windows) => {
      for (let i = 0; i < windows * WINDOW; i++) controller.record(request(workload));
      return controller.stats();
    };
    const settled = PHASES.map((workload) => {
      const { fastRatio: ratio, steps, missedWindows } = run(workload, 60);
      expect(run(workload, 40)).toMatchObject({ steps, missedWindows });
      return ratio;
    });
    expect(settled).toEqual(PHASES.map((workload) => smallestRatio(workload, sla)));
    expect(new Set(settled).size).toBeGreaterThan(2);
  },
);

test('it adds up the penalty of each window, and stops at the largest ratio', () => {
  const memory = new HybridMemory({ fast: 0, slow: '1 MiB', epochAccesses: 0 });
  const sla = {
    mean: '30us',
    p95: '100us',
    meanPricePerUs: 2,
    latePrice: 0.1,
    fastRatios: ['10%', '50%'],
    window: 1000,
  };
  const controller = new SlaController(memory.counters, sla);
  for (let i = 0; i < 3000; i++) controller.record(i % 1000 < 80 ? 0.155 : 0.03);
  expect(controller.stats()).toMatchObject({
    fastRatio: 0.5,
    steps: 1,
    missedWindows: 3,
    penalty: expect.closeTo(3 * 23),
  });
  expect(memory.counters.stats().fast.size).toBe(2 ** 19);
});
