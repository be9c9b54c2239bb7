import { createRequire } from 'node:module';
import Ajv from 'ajv';

/** The built schema, found as a user of the package finds it. */
export const SCHEMA = createRequire(import.meta.url)('isoplane/scenario.schema.json');

const validate = new Ajv({ strict: true, inlineRefs: false, code: { optimize: false } }).compile(SCHEMA);

export function schemaErrors(scenario) {
  return validate(scenario) ? [] : validate.errors.map((error) => `${error.instancePath} ${error.message}`);
}
