import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, runCli } from '../support/process.js';
import { publicTrace } from '../support/traces.js';

const HEADER = 'id,ios,start,deadline\n';
const json = (args, input) =>
  JSON.parse(runCli(['deadlines', '--iops', '100', '--json', ...args], { input }).stdout);

test('the worked example, clean or as a spreadsheet saves it', () => {
  const clean = json([join(ROOT, 'examples/jobs.csv'), '--policy', 'pridyn']);
  expect(clean).toMatchObject({
    missed: 1,
    jobs: [
      { id: 'A', finish: 1.25, migrate: false },
      { id: 'B', finish: 7, migrate: false },
      { id: 'C', finish: 9, migrate: true },
    ],
  });
  const saved =
    '\ufeffMy jobs;;;\r\nID;IOs;Start (ms);Deadline\r\nA;100;0;1,25\r\n;;;\r\n"B";300;0;10\r\nC;500;0;2\r\n';
  expect(json(['-', '--policy', 'pridyn'], Buffer.from(saved, 'utf16le'))).toEqual(clean);
});

test.each([
  ['A,1,0,1\nB,5,3,2\n', /<stdin>:3: deadline: job "B" is due before its start/],
  ['A,-1,0,1\n', /<stdin>:2: ios: job "A" needs a whole number/],
  ['A,1,0,1\n\nA,1,0,1\n', /<stdin>:4: id: "A" is also on line 2/],
])('%j names its row', (rows, message) => {
  expect(runCli(['deadlines', '-', '--iops', '1'], { input: HEADER + rows })).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(message),
  });
});

test('the case study on MSR traces keeps to equations 1 to 3, repeats with its seed, and ranks the policies', (context) => {
  const traces = ['mds_0_1000', 'rsrch_1'].flatMap((name) => [
    '--trace',
    publicTrace(context, `msr/${name}.csv`).path,
  ]);
  const args = [...traces, '--tolerances', '10,100', '--jobs', '30'];
  const report = json(args);
  const stretches = (group) =>
    report.jobs
      .filter(({ id }) => id[0] === group)
      .map(({ ios, start, deadline }) => (deadline - start) / (ios / 100));
  for (const [group, most] of [
    ['a', 11],
    ['b', 101],
  ]) {
    expect(stretches(group)).toHaveLength(150);
    expect([Math.min(...stretches(group)) >= 1, Math.max(...stretches(group)) / most]).toEqual([
      true,
      expect.closeTo(1, 1),
    ]);
  }
  const [fair, pridyn, optimal] = report.policies.map(({ missed }) => missed);
  expect([fair > pridyn, pridyn > optimal]).toEqual([true, true]);
  expect(json(args)).toEqual(report);
  expect(json([...args, '--seed', '2'])).not.toEqual(report);
});

test('the shipped study runs on generated jobs', () => {
  const { stdout } = spawnSync(process.execPath, [join(ROOT, 'examples/deadline-study.js')], {
    encoding: 'utf8',
  });
  expect(stdout).toMatch(/200 jobs at 100 IOPS.*\noptimal .*300 jobs at 100 IOPS.*\noptimal /s);
});
