// The part of JSON Schema (draft-07) that scenarios need, and short ways to write it.
export interface Schema {
  readonly $ref?: string;
  readonly description?: string;
  readonly type?: 'string' | 'number' | 'integer' | 'boolean' | 'null' | 'object' | 'array';
  readonly enum?: readonly (string | number)[];
  readonly pattern?: string;
  readonly minimum?: number;
  readonly maximum?: number;
  readonly anyOf?: readonly Schema[];
  readonly items?: Schema;
  readonly minItems?: number;
  readonly maxItems?: number;
  readonly properties?: Readonly<Record<string, Schema>>;
  readonly additionalProperties?: Schema | false;
  readonly required?: readonly string[];
  readonly minProperties?: number;
  readonly maxProperties?: number;
}

/** For each key, its shape and the help that an editor shows. */
export type Keys = Readonly<Record<string, readonly [Schema, string]>>;

export const TEXT: Schema = { type: 'string' };
export const BOOLEAN: Schema = { type: 'boolean' };
const NULL: Schema = { type: 'null' };

export const ref = (name: string): Schema => ({ $ref: `#/definitions/${name}` });
export const choice = (...words: readonly string[]): Schema => ({ type: 'string', enum: words });
export const matching = (pattern: string): Schema => ({ type: 'string', pattern: `^(${pattern})$` });
export const whole = (minimum: number, maximum: number): Schema => ({ type: 'integer', minimum, maximum });
export const number = (minimum: number, maximum: number): Schema => ({ type: 'number', minimum, maximum });
/** An object whose keys are the user's own names. */
export const byName = (value: Schema): Schema => ({ type: 'object', additionalProperties: value });

export function list(items: Schema, limits?: Pick<Schema, 'minItems' | 'maxItems'>): Schema {
  return { type: 'array', items, ...limits };
}

export function either(...shapes: readonly Schema[]): Schema {
  return { anyOf: [...new Set(shapes.flatMap((shape) => shape.anyOf ?? shape))] };
}

/** YAML reads a key with nothing after it as null. */
export const orEmpty = (shape: Schema): Schema => either(shape, NULL);

/** Draft-07 ignores whatever stands beside a `$ref`. */
function described(shape: Schema, description: string | undefined): Schema {
  return description === undefined ? shape : { description, ...(shape.$ref ? either(shape) : shape) };
}

function mapValues<From>(
  record: Readonly<Record<string, From>>,
  map: (value: From) => Schema,
): Record<string, Schema> {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, map(value)]));
}

export function object(keys: Keys, ...required: readonly string[]): Schema {
  return {
    type: 'object',
    properties: mapValues(keys, ([shape, help]) => described(shape, help)),
    additionalProperties: false,
    ...(required.length > 0 && { required }),
  };
}

export const oneKeyOf = (keys: Keys): Schema => ({ ...object(keys), minProperties: 1, maxProperties: 1 });

/**
 * A shape as a variant may give it: no key is required, and null removes one. A list is replaced whole, so
 * its items stay as they are. The changes to a definition are added to `definitions` when first needed.
 */
export function changesTo(shape: Schema, definitions: Record<string, Schema>): Schema {
  const { $ref, anyOf, properties, additionalProperties } = shape;
  if ($ref) {
    const name = $ref.slice($ref.lastIndexOf('/') + 1);
    const target = definitions[name];
    if (!(target.anyOf ?? [target]).some(({ type }) => type === 'object')) return shape;
    const changed = `${name}Changes`;
    if (!(changed in definitions)) {
      // A cost holds costs, so the name is taken first.
      definitions[changed] = {};
      definitions[changed] = changesTo(target, definitions);
    }
    return ref(changed);
  }
  if (anyOf) return { anyOf: anyOf.map((each) => changesTo(each, definitions)) };
  const removable = ({ description, ...value }: Schema): Schema =>
    described(orEmpty(changesTo(value, definitions)), description);
  if (properties)
    return { type: 'object', properties: mapValues(properties, removable), additionalProperties: false };
  return additionalProperties ? byName(removable(additionalProperties)) : shape;
}
