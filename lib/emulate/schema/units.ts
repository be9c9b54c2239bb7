// Amounts, as numbers or as text with a unit.
import { MAX_TOKENS } from '../../base/units.ts';
import { either, matching, number, ref } from './shapes.ts';

const NUMBER = String.raw`\s*(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?\s*`;
const AMOUNT = String.raw`${NUMBER}(B|KB?|[kMGT][BT]?|[KMGT]iB)?\s*`;
const TIME_UNIT = String.raw`(ns|us|µs|ms|s|sec|min|h|hour|d|day)\s*`;
const PLAIN = number(0, MAX_TOKENS);

export const UNIT_DEFINITIONS = {
  size: either(PLAIN, matching(AMOUNT)),
  duration: either(PLAIN, matching(NUMBER + TIME_UNIT)),
  rate: either(PLAIN, matching(String.raw`${NUMBER}([kKMG]bps)?\s*|${AMOUNT}/(${NUMBER}|\s*)${TIME_UNIT}`)),
  fraction: either(number(0, 1), matching(String.raw`${NUMBER}%\s*`)),
};

export const SIZE = ref('size');
export const DURATION = ref('duration');
export const RATE = ref('rate');
export const FRACTION = ref('fraction');
