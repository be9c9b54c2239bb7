// Sharing a known capacity, on ManualClock.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../lib/base/random.ts';
import { closedLoop, every, fifoServer, Meter, planeOnManualClock } from '../support/load.js';

const onDb = (capacity, guarantees, extra = {}) =>
  planeOnManualClock({
    resources: { db: { capacity } },
    tenants: Object.fromEntries(
      Object.entries(guarantees).map(([name, db]) => [name, { guarantees: { db } }]),
    ),
    ...extra,
  });

const backlog = (clock, plane, name, options) =>
  closedLoop(clock, plane.flow(name, ['db']), { depth: 32, ...options });

/** Takes all that it can every `periodMs`, stopping at its first refusal. */
function poll(clock, flow, periodMs) {
  const meter = new Meter(clock);
  every(clock, periodMs, () => {
    while (flow.tryAdmit()) meter.add();
  });
  return meter;
}

function expectNear(actual, expected, tolerance) {
  expect(Math.abs(actual / expected - 1), `${actual} against ${expected}`).toBeLessThanOrEqual(tolerance);
}

describe('backlogged tenants', () => {
  test('get their guarantees in every second, use the capacity, and keep within their limits', async () => {
    const tenant = fc.record({
      kind: fc.constantFrom('min', 'min', 'max', 'both', 'fixed', 'none'),
      part: fc.integer({ min: 1, max: 10 }),
      flows: fc.integer({ min: 1, max: 3 }),
      depth: fc.constantFrom(8, 64),
      startMs: fc.constantFrom(0, 0, 1020, 2370),
    });
    const plan = fc.record({
      committed: fc.constantFrom(0.4, 0.9, 1),
      tenants: fc.array(tenant, { minLength: 1, maxLength: 5 }),
    });
    const capacity = 4000;
    await fc.assert(
      fc.asyncProperty(plan, async ({ committed, tenants }) => {
        const parts = tenants.reduce((sum, { part }) => sum + part, 0);
        const bounds = tenants.map(({ kind, part }) => {
          const rate = (committed * capacity * part) / parts;
          return {
            min: { min: rate },
            max: { max: rate },
            both: { min: rate, max: 1.3 * rate },
            fixed: { fixed: rate },
            none: {},
          }[kind];
        });
        const { clock, plane } = onDb(capacity, { ...bounds });
        const total = new Meter(clock);
        const meters = tenants.map(({ flows, depth, startMs }, i) => {
          const meter = new Meter(clock);
          const serve = () => {
            meter.add();
            total.add();
          };
          clock.setTimeout(() => {
            for (let f = 0; f < flows; f++)
              closedLoop(clock, plane.flow(`${i}`, ['db'], { name: `${f}` }), { depth, serve });
          }, startMs);
          return meter;
        });
        await clock.advance(5000);
        await plane.close();

        for (let fromMs = 0; fromMs <= 4000; fromMs += 250) {
          let wanted = 0;
          for (const [i, { min, max, fixed }] of bounds.entries()) {
            if (tenants[i].startMs > fromMs) continue;
            wanted += max ?? fixed ?? capacity;
            // One request of rounding, for each flow.
            expect(meters[i].rate(fromMs, fromMs + 1000) + tenants[i].flows).toBeGreaterThanOrEqual(
              0.99 * (min ?? fixed ?? 0),
            );
          }
          expect(total.rate(fromMs, fromMs + 1000) + 3).toBeGreaterThanOrEqual(
            0.97 * Math.min(wanted, capacity),
          );
        }
        for (const [i, { max, fixed }] of bounds.entries()) {
          const limit = max ?? fixed;
          if (limit) expect(meters[i].worstExcess(limit)).toBeLessThanOrEqual(limit / 10 + 1e-6);
        }
        expect(total.rate(3500, 5000)).toBeLessThan(1.02 * capacity);
      }),
      { seed: 4, numRuns: 30 },
    );
  });

  test('share spare capacity in proportion to their guarantees', async () => {
    const { clock, plane } = onDb(6000, { a: { min: 600 }, b: { min: 400 }, c: { min: 200 } });
    const meters = ['a', 'b', 'c'].map((name) => backlog(clock, plane, name));
    await clock.advance(4000);
    for (const [i, rate] of [3000, 2000, 1000].entries()) expectNear(meters[i].rate(2000, 4000), rate, 0.025);
  });

  test('share it by weight where weights are set, and a tenant with no guarantee gets some', async () => {
    const { clock, plane } = planeOnManualClock({
      resources: { db: { capacity: 5000 } },
      tenants: { a: { guarantees: { db: { min: 1000 } }, weight: 1 }, b: { weight: 2 }, c: {} },
    });
    const meters = ['a', 'b', 'c'].map((name) => backlog(clock, plane, name));
    await clock.advance(4000);
    for (const [i, rate] of [2000, 2000, 1000].entries()) expectNear(meters[i].rate(2000, 4000), rate, 0.03);
  });

  test('gain nothing by opening more flows', async () => {
    const { clock, plane } = onDb(2000, { many: { min: 200 }, one: { min: 200 } });
    const meter = new Meter(clock);
    for (let i = 0; i < 20; i++) closedLoop(clock, plane.flow('many', ['db'], { name: `${i}` }), { meter });
    const one = backlog(clock, plane, 'one');
    await clock.advance(4000);
    expectNear(one.rate(2000, 4000), meter.rate(2000, 4000), 0.03);
  });

  test("divide a tenant's share by its flows' weights", async () => {
    const { clock, plane } = onDb(5000, { a: { fixed: 2000 } });
    const [heavy, light] = [3, 1].map((weight) =>
      closedLoop(clock, plane.flow('a', ['db'], { name: `${weight}`, weight })),
    );
    await clock.advance(3000);
    expectNear(heavy.rate(1000, 3000), 1500, 0.02);
    expectNear(light.rate(1000, 3000), 500, 0.02);
  });

  test.each([1, 10, 100])('are served alike through tryAdmit, polled every %i ms', async (periodMs) => {
    const { clock, plane } = onDb(5000, { a: { min: 3000 }, b: { min: 1000 }, c: { fixed: 500 } });
    const [a, b, c] = ['a', 'b', 'c'].map((name) => poll(clock, plane.flow(name, ['db']), periodMs));
    await clock.advance(5000);
    for (let fromMs = 1000; fromMs < 5000; fromMs += 1000) {
      const rates = [a, b, c].map((meter) => meter.rate(fromMs, fromMs + 1000));
      for (const [i, least] of [3000, 1000, 500].entries())
        expect(rates[i]).toBeGreaterThanOrEqual(0.99 * least);
      expectNear(rates[0] + rates[1] + rates[2], 5000, 0.03);
    }
  });

  test('keep their guarantees with requests of mixed sizes over two resources', async () => {
    const { clock, plane } = planeOnManualClock({
      resources: { db: { capacity: 4000 }, disk: { capacity: '40 MB/s', cost: { perByte: 1 } } },
      tenants: {
        small: { guarantees: { db: { min: 2400 }, disk: { min: '10%' } } },
        large: { guarantees: { db: { min: '20%' }, disk: { min: '80%' } } },
      },
    });
    const random = seededRandom(3);
    const start = (name, most) =>
      closedLoop(clock, plane.flow(name, ['db', 'disk']), {
        depth: 32,
        bytes: () => 1 + Math.floor(random() * most),
      });
    const small = start('small', 2000);
    const large = start('large', 200_000);
    await clock.advance(5000);
    for (let fromMs = 0; fromMs < 5000; fromMs += 1000) {
      expect(small.events.filter(([atMs]) => atMs >= fromMs && atMs < fromMs + 1000).length).toBeGreaterThan(
        0.99 * 2400,
      );
      expect(large.rate(fromMs, fromMs + 1000)).toBeGreaterThan(0.99 * 32e6);
    }
    expectNear(small.rate(2000, 5000) + large.rate(2000, 5000), 40e6, 0.03);
    expect(plane.stats().tenants).toMatchObject({ small: { heldBy: 'db' }, large: { heldBy: 'disk' } });
  });

  test('a guarantee on one resource holds on a path with another, and gives no priority there', async () => {
    const rates = async (diskCapacity) => {
      const { clock, plane } = planeOnManualClock({
        resources: { db: { capacity: 2000 }, disk: { capacity: diskCapacity } },
        tenants: { both: { guarantees: { db: { min: 1600 } }, weight: 1 }, db: {}, disk: {} },
      });
      const meters = Object.entries({ both: ['db', 'disk'], db: ['db'], disk: ['disk'] }).map(
        ([name, path]) => closedLoop(clock, plane.flow(name, path), { depth: 32 }),
      );
      await clock.advance(3000);
      return meters.map((meter) => meter.rate(1500, 3000));
    };
    expect((await rates(8000))[0]).toBeGreaterThan(1600);
    const [both, db, disk] = await rates(1000);
    expectNear(both, disk, 0.05);
    expectNear(both + db, 2000, 0.03);
  });

  test('are shared out at a few requests a second too', async () => {
    const { clock, plane } = onDb(6, { a: { min: 3 }, b: { min: 1 } });
    const [a, b] = ['a', 'b'].map((name) => backlog(clock, plane, name));
    await clock.advance(100_000);
    expectNear(a.rate(10_000, 100_000), 4.5, 0.04);
    expectNear(b.rate(10_000, 100_000), 1.5, 0.04);
  });

  test("settle with the paper's one-second interval and burst", async () => {
    const { clock, plane } = onDb(
      1000,
      { a: { min: 300 }, b: { min: 100 } },
      { interval: '1s', burstTime: '1s' },
    );
    const [a, b] = ['a', 'b'].map((name) => backlog(clock, plane, name));
    await clock.advance(30_000);
    expectNear(a.rate(10_000, 30_000), 750, 0.03);
    expectNear(b.rate(10_000, 30_000), 250, 0.03);
  });
});

describe('changing demand', () => {
  test('a tenant that wakes has its guarantee at once, even after an hour', async () => {
    const { clock, plane } = onDb(5000, { sleeper: { min: 2000 }, hog: { min: 500 } });
    const sleeper = plane.flow('sleeper', ['db']);
    await sleeper.run(() => {});
    await clock.advance(3_600_000);
    backlog(clock, plane, 'hog');
    await clock.advance(2013);
    const wokeMs = clock.now();
    const meter = closedLoop(clock, sleeper, { depth: 32 });
    await clock.advance(1000);
    for (const ms of [5, 20, 50, 100, 200, 500, 1000])
      expect(meter.rate(wokeMs, wokeMs + ms)).toBeGreaterThanOrEqual(2000);
  });

  test('a share that falls idle is lent out within 200 ms', async () => {
    const { clock, plane } = onDb(5000, { leaver: { min: 4000 }, stayer: { min: 500 } });
    const [leaver, stayer] = ['leaver', 'stayer'].map((name) => backlog(clock, plane, name));
    await clock.advance(2010);
    leaver.stop();
    await clock.advance(1000);
    expect(stayer.rate(1500, 2000)).toBeLessThan(600);
    expect(stayer.rate(2210, 2310)).toBeGreaterThan(0.97 * 5000);
    expect(stayer.rate(2010, 3010)).toBeLessThan(5000);
  });

  test('what a light tenant leaves is used, and it is never refused within its guarantee', async () => {
    const { clock, plane } = onDb(5000, { light: { min: 2500 }, hog: {} });
    const random = seededRandom(7);
    const flow = plane.flow('light', ['db']);
    const light = new Meter(clock);
    every(
      clock,
      () => -Math.log(1 - random()),
      () => flow.tryAdmit() && light.add(),
    );
    const hog = backlog(clock, plane, 'hog');
    await clock.advance(6000);
    expect(plane.stats().tenants.light.refused).toBe(0);
    for (let fromMs = 1000; fromMs < 6000; fromMs += 1000) {
      expectNear(light.rate(fromMs, fromMs + 1000) + hog.rate(fromMs, fromMs + 1000), 5000, 0.03);
    }
  });

  test.each([
    [10, 200],
    [1, 2000],
  ])('a guarantee of %i/s admits a request every %i ms beside a hog', async (min, periodMs) => {
    const { clock, plane } = onDb(2 * min, { light: { min }, hog: {} });
    backlog(clock, plane, 'hog');
    const flow = plane.flow('light', ['db']);
    every(clock, periodMs, () => flow.tryAdmit());
    await clock.advance(100 * periodMs);
    expect(plane.stats().tenants.light).toMatchObject({ admitted: 101, refused: 0 });
  });

  test('light tenants with no guarantee are not crowded out by a hog', async () => {
    const { clock, plane } = onDb(100, { hog: {} }, { defaultTenant: {} });
    backlog(clock, plane, 'hog');
    const admitted = new Meter(clock);
    let turn = 0;
    every(clock, 50, () => plane.flow(`guest ${turn++ % 20}`, ['db']).tryAdmit() && admitted.add());
    await clock.advance(30_000);
    expect(admitted.rate(10_000, 30_000)).toBeGreaterThan(0.9 * 20);
  });

  test('a flood of new names takes no guarantee and keeps within the capacity', async () => {
    const { clock, plane } = onDb(1000, { shop: { min: 600 } }, { defaultTenant: {} });
    const shop = backlog(clock, plane, 'shop');
    const guests = new Meter(clock);
    let names = 0;
    every(clock, 0.5, () => plane.flow(`${names++}`, ['db']).tryAdmit() && guests.add());
    await clock.advance(4000);
    expect(shop.rate(1000, 4000)).toBeGreaterThanOrEqual(599);
    expect(guests.rate(1000, 4000)).toBeGreaterThan(10);
    expect(shop.rate(1000, 4000) + guests.rate(1000, 4000)).toBeLessThan(1030);
  });

  test('bursts with pauses between them do not pass a max', async () => {
    const { clock, plane } = onDb(10_000, { a: { max: 100 } });
    const random = seededRandom(5);
    const meter = new Meter(clock);
    every(
      clock,
      () => 600 * random(),
      () => {
        const flow = plane.flow('a', ['db'], { name: `${Math.floor(random() * 5)}` });
        while (flow.tryAdmit()) meter.add();
      },
    );
    await clock.advance(60_000);
    expect(meter.worstExcess(100)).toBeLessThanOrEqual(10 + 1e-6);
    expect(meter.rate(0, 60_000)).toBeGreaterThan(25);
  });

  test.each([0, 2000])(
    'a shallow tenant that starts at %i ms is not left behind a queue that a burst put in the appliance',
    async (startMs) => {
      const { clock, plane } = onDb(4000, { small: { min: 1200 }, deep: { min: 400 } });
      const server = fifoServer(clock, 4);
      const serve = () => server.serve(1);
      const deep = backlog(clock, plane, 'deep', { depth: 256, serve });
      await clock.advance(startMs);
      const small = backlog(clock, plane, 'small', { depth: 4, serve });
      await clock.advance(6000);
      for (let fromMs = startMs + 1000; fromMs < startMs + 6000; fromMs += 1000) {
        expect(small.rate(fromMs, fromMs + 1000)).toBeGreaterThan(1200);
        expect(small.rate(fromMs, fromMs + 1000) + deep.rate(fromMs, fromMs + 1000)).toBeGreaterThan(
          0.95 * 4000,
        );
      }
    },
  );

  test('rounds thin out while there is no contest, and a contest is settled as quickly as ever', async () => {
    const { clock, plane } = onDb(5000, { a: { min: 3000 }, b: { min: 1000 } });
    every(clock, 10, () => ['a', 'b'].map((name) => plane.flow(name, ['db']).tryAdmit()));
    await clock.advance(2100);
    expect(plane.stats().intervalMs).toBe(400);
    const [b, a] = ['b', 'a'].map((name) => backlog(clock, plane, name));
    await clock.advance(500);
    expect(plane.stats().intervalMs).toBe(50);
    expect(a.rate(2150, 2600)).toBeGreaterThan(3000);
    expect(b.rate(2150, 2600)).toBeGreaterThan(1000);
  });

  test('a long burst on a max can be spent over many intervals, and only once', async () => {
    const { clock, plane } = onDb(10_000, { a: { max: 100, burstTime: '1min' } });
    const flow = plane.flow('a', ['db']);
    const meter = new Meter(clock);
    every(clock, 1, () => flow.tryAdmit() && meter.add());
    await clock.advance(10_000);
    expect(meter.rate(0, 6000)).toBe(1000);
    expectNear(meter.rate(7000, 10_000), 100, 0.02);
  });

  test('cost that is settled afterwards counts against a share', async () => {
    const { clock, plane } = planeOnManualClock({
      resources: { net: { capacity: 1e6, cost: { perByte: 1 } } },
      tenants: { late: {}, honest: {} },
    });
    const honest = closedLoop(clock, plane.flow('honest', ['net']), { bytes: 1000 });
    const flow = plane.flow('late', ['net']);
    const late = new Meter(clock);
    (async () => {
      for (;;) {
        await flow.run({ bytes: 0 }, (ticket) => ticket.settle({ bytes: 5000 }));
        late.add(5000);
      }
    })();
    await clock.advance(6000);
    expectNear(late.rate(2000, 6000), 5e5, 0.04);
    expectNear(honest.rate(2000, 6000), 5e5, 0.04);
  });
});
