import type { Command } from 'commander';
import { addDurability } from './plan/durability.ts';
import { addFleet } from './plan/fleet.ts';
import { addGrowth } from './plan/growth.ts';
import { addLifetime } from './plan/lifetime.ts';
import { addNvm } from './plan/nvm.ts';
import { addPlacement } from './plan/placement.ts';

export function addCommand(program: Command): void {
  const plan = program
    .command('plan')
    .description('answer questions of sizing and cost from models')
    .addHelpText('after', '\nExample:\n  isoplane plan lifetime --slow 90GiB --writes-per-second 1e7');
  addDurability(plan);
  addFleet(plan);
  addLifetime(plan);
  addNvm(plan);
  addGrowth(plan);
  addPlacement(plan);
}
