import { describe, expect, test } from 'vitest';
import { poissonInterval } from '../../lib/plan/fleet/poisson.ts';
import { planFleet } from '../../lib/plan/index.ts';
import { publicTrace, traceFile } from '../support/traces.js';

const profile = (text, options) => planFleet(traceFile(text, 'fleet.csv'), options);
const near = (value, digits = 6) => expect.closeTo(value, digits);

// Garwood's limits are half the chi-squared quantiles at 2k and 2k + 2 degrees of freedom.
test.each([
  [0, 0.95, 0, 3.6889],
  [1, 0.95, 0.0253, 5.5716],
  [5, 0.95, 1.6235, 11.6683],
  [10, 0.95, 4.7954, 18.3904],
  [100, 0.95, 81.364, 121.6268],
  [724, 0.95, 672.2162, 778.7143],
  [1e6, 0.95, 998_040.9833, 1_001_961.9119],
  [0, 0.9, 0, 2.9957],
  [10, 0.99, 3.7169, 21.3978],
])('the exact interval of %i at %d', (count, confidence, low, high) => {
  expect(poissonInterval(count, confidence)).toEqual([near(low, 3), near(high, 3)]);
});

describe('drives', () => {
  const HEADER = 'model,first_day,last_day,failed\n';
  const CLEAN = `${HEADER}A,2024-01-01,2024-12-31,\nA,2024-01-01,2024-01-20,2024-01-20\nB,2024-03-15,2024-03-15,\n`;

  test('both ends of a life count', async () => {
    expect(await profile(CLEAN)).toMatchObject({
      basis: 'measured',
      kind: 'drives',
      driveDays: 387,
      failureRate: near(365.25 / 387),
      groups: [
        { name: 'A', drives: 2, driveDays: 386, failures: 1 },
        { name: 'B', drives: 1, driveDays: 1, failures: 0, interval: [0, near(3.68888 * 365.25, 1)] },
      ],
    });
  });

  test.each([
    [
      'Drives;;;\r\nModel;Installed;Removed;Failure\r\nA;01.01.2024;31.12.2024;NA\r\nA;01.01.2024;20.01.2024;20 Jan 2024\r\nB;15.03.2024;15.03.2024;-\r\n',
      {},
    ],
    [
      'type,in,out,dead\nA,2024-01-01,2024-12-31,no\nA,2024-01-01,2024-01-20,yes\nB,2024-03-15,2024-03-15,0\n',
      { group: 'type', first: 'in', last: 'out', failed: 'dead' },
    ],
    [
      `${HEADER}A,2024-01-01,,\nA,2024-01-01,,2024-01-20\nB,2024-03-15 09:00,2024-03-15 17:00,\n`,
      { until: '2024-12-31' },
    ],
  ])('%j is the same table', async (text, options) => {
    expect(await profile(text, options)).toEqual(await profile(CLEAN));
  });

  test('a repeated serial number is noted', async () => {
    const { notes } = await profile(
      'serial,first,last,failed\nx,2024-01-01,2024-01-02,0\nx,2024-02-01,2024-02-02,0\n',
    );
    expect(notes).toEqual([expect.stringMatching(/repeat a serial number.*: 1/)]);
  });

  test.each([
    [`${HEADER}A,2024-02-01,2024-01-01,\n`, /:2: first_day: "2024-02-01" is after the last day/],
    [`${HEADER}A,2024-02-01,2024-03-01,2024-01-01\n`, /:2: failed: .* before the first day/],
    [`${HEADER}A,2024-02-01,2024-03-01,2024-04-01\n`, /:2: failed: .* after the last day/],
    [`${HEADER}A,2024-02-01,,\n`, /:2: last_day: .*--until/],
    [`${HEADER}A,01/02/2024,03/04/2024,\n`, /:2: first_day: "01\/02\/2024" is ambiguous/],
    ['model,first_day,failed\nA,2024-01-01,1\n', /:1: there is no column "last_day"/],
    ['model,first_day,last_day\nA,2024-01-01,2024-01-02\n', /:1: there is no column "failed"/],
  ])('%j names its fault', async (text, message) => {
    await expect(profile(text)).rejects.toThrow(message);
  });
});

describe('utilisation', () => {
  const USAGE =
    'time,site,cpu,used (GB),size (GB)\n1,a,10%,1,10\n2,a,30%,NA,10\n3,b,50%,5,10\n4,b,110%,0,0\n';

  test('describes the columns that hold measurements', async () => {
    const { metrics, notes } = await profile(USAGE);
    const histogram = { from: 0, to: 110, counts: [1, 0, 1, 0, 1, 0, 0, 0, 0, 1] };
    expect(metrics).toMatchObject([
      { name: 'cpu', unit: '%', mean: 50, deviation: near(Math.sqrt(5600 / 3)), p95: near(101), histogram },
      { name: 'used (GB)', unit: 'GB', count: 3, missing: 1, mean: 2 },
      { name: 'size (GB)' },
    ]);
    expect(notes[0]).toContain('"time", "site"');
  });

  test('by group, and across groups', async () => {
    expect((await profile(USAGE, { columns: ['CPU'], group: 'site' })).metrics).toMatchObject([
      {
        groups: [
          { name: 'a', mean: 20 },
          { name: 'b', mean: 80 },
        ],
        acrossGroups: { mean: { min: 20, max: 80 }, p95: { min: near(29), max: near(107) } },
      },
    ]);
  });

  test('as a part of a capacity', async () => {
    expect((await profile(USAGE, { columns: ['used'], capacity: 'size' })).metrics).toMatchObject([
      { name: 'used (GB) of size (GB)', unit: '%', count: 2, mean: 30 },
    ]);
  });

  test.each([
    ['cpu,mem\n1,2\n2,3\noops,4\n', {}, /:4: cpu: expected a number, got "oops"/],
    ['cpu,mem\n10%,2\n0.2,3\n', {}, /:3: cpu: "0.2" is not in the unit of "10%" on line 2/],
    ['time,name\n1,a\n2,b\n', {}, /found 0 columns of measurements/],
    [USAGE, { group: 'rack' }, /there is no column "rack"/],
    [USAGE, { capacity: 'size' }, /cpu has "%" and the capacity has "GB"/],
    [USAGE, { columns: ['cpu'], failed: 'x' }, /failed: this is for a table of drives/],
  ])('%j with %j names its fault', async (text, options, message) => {
    await expect(profile(text, options)).rejects.toThrow(message);
  });
});

// The figures for utilisation are NumPy's.
describe('public files, with no options', () => {
  test('Backblaze', async (context) => {
    const got = await planFleet(publicTrace(context, 'fleet/backblaze_2013_drives.csv.gz').path);
    expect(got).toMatchObject({
      drives: 29_072,
      failures: 724,
      driveDays: 6_417_872,
      failureRate: near(0.0412, 5),
    });
    expect(got.groups).toHaveLength(40);
  });

  test('Alibaba', async (context) => {
    const { metrics } = await planFleet(publicTrace(context, 'fleet/alibaba2018_8days_300s.csv').path);
    expect(metrics).toHaveLength(5);
    expect(metrics[0]).toMatchObject({
      unit: '%',
      count: 2243,
      mean: near(40.175657),
      deviation: near(9.790954),
      p95: near(57.364831, 5),
    });
  });

  test('Bitbrains', async (context) => {
    const { metrics } = await planFleet(publicTrace(context, 'fleet/bitbrains_one_vm.csv').path);
    expect(metrics).toHaveLength(10);
    expect(metrics[3]).toMatchObject({
      name: 'CPU usage [%]',
      count: 8619,
      mean: near(0.279897),
      deviation: near(0.376774),
      p95: near(0.733333),
    });
  });
});
