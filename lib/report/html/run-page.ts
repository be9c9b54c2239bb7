import type { Report, RunResult, TenantResult } from '../../emulate/results.ts';
import { formatCount, formatMs } from '../format.ts';
import {
  basisOf,
  expectationTable,
  resourceNotes,
  TOKENS_NOTE,
  tenantNotes,
  tenantTable,
} from '../run-report.ts';
import { LATENCY_MS, PERCENT } from './axes.ts';
import { type Box, barChart, boxChart } from './charts.ts';
import { layerFigures } from './layer-figures.ts';
import { counted, type Figure, type Page, type Section } from './page.ts';
import { capacityFigures, guaranteeFigures, throughputFigure } from './timeline-figures.ts';

const MOST_DRAWN_RUNS = 12;
const MOST_LAYERED_RESOURCES = 4;
const MOST_NAMED = 3;
const MOST_NOTES = 20;

const isLetDown = ({ guarantee, placement }: TenantResult): boolean =>
  guarantee?.met === false || Boolean(placement?.rejection);

function named(names: readonly string[]): string {
  const rest = names.length - MOST_NAMED;
  return new Intl.ListFormat('en-GB').format(
    rest > 0 ? [...names.slice(0, MOST_NAMED), `${formatCount(rest)} more`] : names,
  );
}

function outcomeOf({ tenants }: RunResult): string {
  const results = Object.values(tenants);
  const those = (test: (tenant: TenantResult) => unknown): string[] =>
    Object.keys(tenants).filter((name) => test(tenants[name]));
  const sum = (count: (tenant: TenantResult) => number): number =>
    results.reduce((total, each) => total + count(each), 0);
  const missed = those(({ guarantee }) => guarantee?.met === false);
  const rejected = those(({ placement }) => placement?.rejection);
  const due = sum(({ jobs }) => (jobs ? jobs.met + jobs.missed : 0));
  const errors = sum((tenant) => tenant.errors);
  const parts = [
    missed.length > 0 && `the guarantee was missed for ${named(missed)}`,
    missed.length === 0 && results.some(({ guarantee }) => guarantee) && 'every guarantee was met',
    rejected.length > 0 && `${named(rejected)} ${rejected.length === 1 ? 'was' : 'were'} rejected`,
    due > 0 &&
      `${formatCount(sum(({ jobs }) => jobs?.missed ?? 0))} of ${counted(due, 'job')} missed a deadline`,
    errors > 0 && `${counted(errors, 'request')} failed`,
  ].filter(Boolean);
  return (
    parts.join('; ') ||
    `${counted(
      sum(({ requests }) => requests),
      'request',
    )} completed, with no guarantee to judge`
  );
}

function latencyFigures({ tenants }: RunResult): Figure[] {
  const boxes = Object.entries(tenants)
    .sort(([, a], [, b]) => (b.p99Ms ?? 0) - (a.p99Ms ?? 0))
    .flatMap(([name, { p1Ms, p25Ms, p50Ms, p75Ms, p99Ms }]): Box[] =>
      p1Ms && p25Ms && p50Ms && p75Ms && p99Ms ? [{ name, values: [p1Ms, p25Ms, p50Ms, p75Ms, p99Ms] }] : [],
    );
  const note = 'The median, the middle half, and the 1st to 99th percentile, on a log scale. Slowest first.';
  return boxes.length === 0 ? [] : [{ title: 'Latency', chart: boxChart(boxes, LATENCY_MS), note }];
}

function deadlineFigures({ tenants }: RunResult): Figure[] {
  const bars = Object.entries(tenants)
    .flatMap(([name, { jobs }]) => {
      if (jobs === null) return [];
      const due = jobs.met + jobs.missed;
      return {
        name,
        value: jobs.missed / (due || 1),
        text: `${formatCount(jobs.missed)} of ${formatCount(due)}`,
      };
    })
    .sort((a, b) => b.value - a.value);
  return bars.length === 0 ? [] : [{ title: 'Deadlines missed', chart: barChart(bars, PERCENT) }];
}

function chartsOf(run: RunResult): Section {
  const layered = Object.entries(run.resources)
    .filter(([, { layers }]) => layers.length > 0)
    .sort(([, a], [, b]) => b.used - a.used);
  return {
    heading: run.name,
    basis: basisOf(run),
    figures: [
      throughputFigure(run),
      ...latencyFigures(run),
      ...guaranteeFigures(run),
      ...capacityFigures(run),
      ...deadlineFigures(run),
      ...layered
        .slice(0, MOST_LAYERED_RESOURCES)
        .flatMap(([name, { layers }]) => layers.flatMap((layer) => layerFigures(name, layer))),
    ],
    blocks:
      layered.length > MOST_LAYERED_RESOURCES
        ? [
            `Layers are drawn for the busiest ${MOST_LAYERED_RESOURCES} of ${formatCount(layered.length)} resources.`,
          ]
        : [],
  };
}

function tablesOf(run: RunResult): Section {
  // A long table is cut short, so what went wrong comes first.
  const tenants = Object.entries(run.tenants).sort(
    ([, a], [, b]) => Number(isLetDown(b)) - Number(isLetDown(a)),
  );
  const notes = tenantNotes(run);
  const hidden = notes.splice(MOST_NOTES).length;
  return {
    heading: `${run.name}, in detail`,
    basis: basisOf(run),
    blocks: [
      `${formatMs(run.durationMs)} of ${run.clock} time, with seed ${run.seed}. ${TOKENS_NOTE}`,
      tenantTable(tenants, String),
      ...notes,
      ...(hidden > 0 ? [`and ${formatCount(hidden)} more, which --json lists`] : []),
      ...resourceNotes(run),
    ],
  };
}

export function runPage({ runs, expectations, passed }: Report): Page {
  const outcomes = runs.map((run) => `${run.name}: ${outcomeOf(run)}.`);
  const missed = expectations.filter(({ met }) => !met).length;
  const bases = new Set(runs.map(basisOf));
  const expected: Section = {
    heading: 'Expectations',
    basis: bases.size === 1 ? basisOf(runs[0]) : 'measured and modelled',
    blocks: [expectationTable(expectations, String)],
  };
  const hasExpectations = expectations.length > 0;
  const tenants = Object.values(runs[0].tenants);
  const isJudged = tenants.some(({ guarantee, placement }) => guarantee ?? placement);
  const judgement = passed
    ? 'Every expectation was met.'
    : `${missed} of ${counted(expectations.length, 'expectation')} ${missed === 1 ? 'was' : 'were'} missed.`;
  const [verdict, ...details] = hasExpectations ? [judgement, ...outcomes] : outcomes;
  if (runs.length > MOST_DRAWN_RUNS)
    details.push(`The first ${MOST_DRAWN_RUNS} of ${runs.length} runs have charts.`);
  return {
    command: 'run',
    verdict,
    ...(isJudged && { isGood: !tenants.some(isLetDown) }),
    ...(hasExpectations && { isGood: passed }),
    details,
    sections: [
      ...runs.slice(0, MOST_DRAWN_RUNS).map(chartsOf),
      ...(hasExpectations ? [expected] : []),
      ...runs.map(tablesOf),
    ],
  };
}
