// The emulator in virtual time, against figures that can be worked out by hand.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { runScenario } from '../../lib/emulate/index.ts';
import { scratchFolder } from '../support/process.js';

const onDb = (tenants, extra) => ({
  duration: '2s',
  sample: '1s',
  resources: { db: { capacity: 1000 } },
  tenants,
  ...extra,
});
const alone = async (workload, extra, options) =>
  (await runScenario(onDb({ a: { workloads: [workload] } }, { isolation: false, ...extra }), options))
    .runs[0];
const perSample = (run) => run.timeline.map(({ tenants }) => tenants.a.requests);

describe('workloads', () => {
  test("a closed loop obeys Little's law", async () => {
    const { tenants, basis, clock } = await alone({ outstanding: 8, size: 100 }, { warmup: 500.5 });
    expect([basis, clock]).toEqual(['modelled', 'virtual']);
    expect(tenants.a).toMatchObject({ requests: 1500, bytes: 150_000, errors: 0, unfinished: 8, share: 1 });
    expect(tenants.a.p99Ms).toBeCloseTo(8, 1);
  });

  test.each([{ rate: 250 }, { rate: '1 MB/s', size: '4 kB' }])(
    'an open loop of %o keeps its rate',
    async (workload) => {
      expect((await alone(workload)).tenants.a.requests).toBe(500);
    },
  );

  test('an overloaded open loop counts its wait from when each request was due', async () => {
    const { a } = (await alone({ rate: 2000 })).tenants;
    expect(a.requests).toBe(2000);
    expect(a.p50Ms / 500).toBeCloseTo(1, 2);
  });

  test('workloads start, change and stop on a timeline', async () => {
    const changes = [
      { at: '2s', outstanding: 1 },
      { at: '3s', rate: 10 },
    ];
    const run = await alone({ start: '1s', rate: 100, changes, stop: '4s' }, { duration: '5s' });
    expect(perSample(run)).toEqual([0, 100, 999, 11, 0]);
  });

  test('a trace is replayed on its timestamps with no drift, and looped', async () => {
    const directory = scratchFolder();
    const lines = Array.from(
      { length: 1000 },
      (_, i) => `${128166372000000000n + BigInt(i) * 10_000n},h,0,Read,${i}0000000,512,1`,
    );
    writeFileSync(join(directory, 't.csv'), lines.join('\n'));
    const run = await alone({ trace: 't.csv', speed: 0.5 }, { duration: '5s' }, { directory });
    expect(perSample(run)).toEqual([500, 500, 500, 500, 500]);
  });

  test('a request and its response are charged on their own directions', async () => {
    const link = { capacity: '1 MB/s', cost: { perByte: 1 } };
    const { runs } = await runScenario({
      duration: '4s',
      warmup: '1s',
      resources: { up: link, down: link },
      tenants: Object.fromEntries(
        Object.entries({ getter: '100%', putter: '0%' }).map(([name, reads]) => [
          name,
          {
            workloads: [
              { path: [{ request: 'up' }, { response: 'down' }], size: 6400, reads, outstanding: 8 },
            ],
          },
        ]),
      ),
    });
    const { getter, putter } = runs[0].tenants;
    expect(getter.used.down / getter.used.up).toBeCloseTo(100, 6);
    expect(putter.used.up / putter.used.down).toBeCloseTo(100, 6);
    for (const { bytesPerSecond } of [getter, putter]) expect(bytesPerSecond).toBeGreaterThan(0.95e6);
  });

  test('refusals and timeouts count as errors, and do not stop the clock', async () => {
    const limited = { guarantees: { db: { max: 100 } } };
    const { runs } = await runScenario(
      onDb({
        refused: { ...limited, maxQueue: 0, workloads: [{ outstanding: 4 }] },
        late: { ...limited, workloads: [{ rate: 300, timeout: 20 }] },
      }),
    );
    const { refused, late } = runs[0].tenants;
    expect(refused.errors).toBeGreaterThan(1000);
    expect(late.requests + late.errors + late.unfinished).toBe(601);
    for (const { requests } of [refused, late]) expect(Math.abs(requests - 205)).toBeLessThan(10);
  });

  test('the same seed gives the same output, and another seed other output', async () => {
    const scenario = {
      duration: '3s',
      resources: { disk: { capacity: 'auto', device: { model: { like: 'hdd', noise: '10%' } } } },
      tenants: {
        a: { workloads: [{ rate: 30, arrivals: 'poisson', reads: '50%' }] },
        b: { workloads: [{ outstanding: 16 }] },
      },
    };
    const [first, again, other] = await Promise.all([5, 5, 6].map((seed) => runScenario(scenario, { seed })));
    expect(JSON.stringify(again)).toBe(JSON.stringify(first));
    expect(other.runs[0].tenants).not.toEqual(first.runs[0].tenants);
  });

  test('an abort stops the run with its reason', async () => {
    const stopping = new AbortController();
    const onProgress = ({ fraction }) => fraction > 0 && stopping.abort('enough');
    await expect(
      alone({ rate: 1 }, { duration: '10d', sample: '1h' }, { signal: stopping.signal, onProgress }),
    ).rejects.toBe('enough');
  });
});

describe('verdicts and expectations', () => {
  const contest = onDb(
    {
      small: { guarantees: { db: { min: 400 } }, workloads: [{ outstanding: 4 }] },
      deep: { guarantees: { db: { min: 400 } }, workloads: [{ outstanding: 96 }] },
      light: { guarantees: { db: { min: 100 } }, workloads: [{ rate: 10 }] },
      late: { guarantees: { db: { min: 100 } }, workloads: [{ start: '3s', outstanding: 32 }] },
    },
    { duration: '4s', compare: { off: { isolation: false }, gone: { tenants: { deep: null } } } },
  );

  test('a guarantee is judged while the tenant asks, and on what it asks for', async () => {
    const { runs } = await runScenario(contest);
    const verdicts = runs.map(({ tenants }) => Object.values(tenants).map(({ guarantee }) => guarantee.met));
    expect(verdicts.slice(0, 2)).toEqual([
      [true, true, true, true],
      [false, true, true, true],
    ]);
    expect(Object.keys(runs[2].tenants)).toEqual(['small', 'light', 'late']);
  });

  test('each expectation can pass and can fail', async () => {
    const claims = [
      [{ guarantees: 'met' }, true],
      [{ run: 'off', guarantees: 'met' }, false],
      [{ run: 'off', guarantees: 'missed' }, true],
      [{ run: 'off', tenant: 'deep', guarantees: 'missed' }, false],
      [{ run: 'off', tenant: 'small', p99: { min: '90ms', max: '0.2s' } }, true],
      [{ run: 'off', p99: { max: 90 } }, false],
      [{ rate: { over: 'off', min: '95%' } }, true],
      [{ tenant: 'deep', throughput: { over: 'off', min: 1 } }, false],
      [{ run: 'off', tenant: 'small', share: { max: '5%' } }, true],
      [{ errors: { min: 1 } }, false],
    ];
    const report = await runScenario({ ...contest, expect: claims.map(([claim]) => claim) });
    expect(report.expectations.map(({ met }) => met)).toEqual(claims.map(([, met]) => met));
    expect(report.passed).toBe(false);
  });
});
