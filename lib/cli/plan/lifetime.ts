import type { Command } from 'commander';
import { type LifetimeOptions, planLifetime } from '../../plan/nvm/lifetime.ts';
import { formatScaled, formatYears } from '../../report/format.ts';
import { lifetimePage } from '../../report/html/nvm-page.ts';
import { anyNumber, withFlagNames } from '../flags.ts';
import { htmlOption, type OutputFlags, writeHtml } from '../html-flag.ts';
import { print } from '../output.ts';

async function lifetime({ json, html, ...options }: LifetimeOptions & OutputFlags): Promise<void> {
  const result = await withFlagNames(() => planLifetime(options));
  const lines = [
    `${formatYears(result.years)} at ${formatScaled(result.bytesPerSecond, 'B/s')} (modelled, with perfect wear levelling)`,
  ];
  print(json, result, () => lines);
  writeHtml(html, () => lifetimePage(result, lines));
}

export function addLifetime(plan: Command): void {
  plan
    .command('lifetime')
    .description('how long a slow NVM lasts')
    .requiredOption('--slow <size>', 'its size, such as 90GiB')
    .option('--endurance <writes>', 'the writes that a cell survives (default: 1e6)', anyNumber)
    .option('--write-size <size>', 'the bytes in a write (default: 64)')
    .requiredOption('--writes-per-second <rate>', 'the writes that reach it')
    .option('--json', 'print one JSON document')
    .addOption(htmlOption())
    .addHelpText(
      'after',
      '\nExample:\n  isoplane plan lifetime --slow 90GiB --endurance 1e6 --write-size 64 --writes-per-second 1e7',
    )
    .action(lifetime);
}
