// Dates and times as people and spreadsheets write them. With no zone, a time is in UTC.
export type DateOrder = 'day-first' | 'month-first';

const MONTHS = 'january february march april may june july august september october november december'.split(
  ' ',
);
const TIME =
  /(?:T|,? +(?:at )?)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([ap]m)? ?(?:Z|UTC|GMT)? ?(?:([+-])([01]\d):?([0-5]\d)?)?$/i;
const WEEKDAY = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? /i;
const YEAR_FIRST = /^(\d{4})([-/.])(\d{1,2})(?:\2(\d{1,2}))?$/;
const COMPACT = /^((?:19|20)\d\d)(\d\d)(\d\d)$/;
/** 13-10-15 is left out, since its year could be at either end. */
const YEAR_LAST = /^(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|(?<!-)\d\d)$/;
const DAY_THEN_NAME = /^(?:(\d{1,2})(?:st|nd|rd|th|\.)?[-/ ]?)?([a-z]{3,9})\.?,?[-/ ]?(\d{4}|\d\d)$/i;
const NAME_THEN_DAY = /^([a-z]{3,9})\.?[-/ ](\d{1,2})(?:st|nd|rd|th)?,?[-/ ](\d{4}|\d\d)$/i;

function monthNamed(name: string): number {
  return MONTHS.findIndex((month) => month.startsWith(name.toLowerCase())) + 1;
}

function dayMs(yearText: string, month: number, day: number): number {
  let year = Number(yearText);
  // The same pivot as strptime.
  if (yearText.length === 2) year += year < 69 ? 2000 : 1900;
  const date = new Date(Date.UTC(year, month - 1, day));
  const exists = date.getUTCFullYear() === year && date.getUTCMonth() === month - 1;
  return exists ? date.getTime() : Number.NaN;
}

function dateMs(text: string, order: DateOrder): number {
  let match = YEAR_FIRST.exec(text);
  // 2024.5 is a number, not a month.
  if (match) return match[4] || match[2] !== '.' ? dayMs(match[1], +match[3], +(match[4] ?? 1)) : Number.NaN;
  match = COMPACT.exec(text);
  if (match) return dayMs(match[1], +match[2], +match[3]);
  match = YEAR_LAST.exec(text);
  if (match)
    return order === 'day-first'
      ? dayMs(match[4], +match[3], +match[1])
      : dayMs(match[4], +match[1], +match[3]);
  match = NAME_THEN_DAY.exec(text);
  if (match) return dayMs(match[3], monthNamed(match[1]), +match[2]);
  match = DAY_THEN_NAME.exec(text);
  // In "Mar-24", 24 could be the day or the year.
  if (!match || (!match[1] && match[3].length === 2)) return Number.NaN;
  return dayMs(match[3], monthNamed(match[2]), +(match[1] ?? 1));
}

function timeMs(match: RegExpExecArray): number {
  const [, hours, minutes, seconds = '0', fraction = '0', half, sign, zoneHours = '0', zoneMinutes = '0'] =
    match;
  if (+hours > (half ? 12 : 23) || +minutes > 59 || +seconds > 59) return Number.NaN;
  const hour = half ? (+hours % 12) + (half.toLowerCase() === 'pm' ? 12 : 0) : +hours;
  const zone = (sign === '-' ? -1 : 1) * (+zoneHours * 60 + +zoneMinutes);
  return ((hour * 60 + +minutes - zone) * 60 + +seconds) * 1000 + Number(`0.${fraction}e3`);
}

/** Milliseconds since 1970; NaN if the text is no date in that order. */
export function instantIn(text: string, order: DateOrder): number {
  const time = TIME.exec(text);
  const date = text.slice(0, time?.index).replace(WEEKDAY, '');
  return dateMs(date, order) + (time ? timeMs(time) : 0);
}

/** Whether the text starts with a day and a month as numbers, in either order. */
export function needsOrder(text: string): boolean {
  return /^\d{1,2}[-/.] ?\d/.test(text.replace(WEEKDAY, ''));
}

/** The only order in which the text is a date, if there is just one. */
export function orderIn(text: string): DateOrder | undefined {
  const isDayFirst = !Number.isNaN(instantIn(text, 'day-first'));
  const isMonthFirst = !Number.isNaN(instantIn(text, 'month-first'));
  if (isDayFirst === isMonthFirst) return undefined;
  return isDayFirst ? 'day-first' : 'month-first';
}
