import type { JsonSchema } from '../config/option';
import { HttpError } from '../http/server';

export const TEXT = { type: 'string' };
export const NUMBER = { type: 'number' };
export const WHOLE = { type: 'integer', minimum: 0 };
export const BOOLEAN = { type: 'boolean' };
export const NUMBER_OR_NULL = { type: ['number', 'null'] };

export const described = (description: string, schema: JsonSchema): JsonSchema => ({ description, ...schema });
export const words = (...choices: readonly string[]): JsonSchema => ({ type: 'string', enum: choices });
export const arrayOf = (items: JsonSchema): JsonSchema => ({ type: 'array', items });
export const mapOf = (values: JsonSchema): JsonSchema => ({ type: 'object', additionalProperties: values });

/** A name that ends in ? may be absent. */
export function object(fields: Readonly<Record<string, JsonSchema>>): JsonSchema {
  const properties = Object.entries(fields).map(([name, schema]) => [name.replace(/\?$/, ''), schema] as const);
  const required = Object.keys(fields).filter((name) => !name.endsWith('?'));
  return { type: 'object', properties: Object.fromEntries(properties), required };
}

/** For the bodies of requests, which have only objects, arrays and text. */
export function demand(schema: JsonSchema, value: unknown, where = 'the body'): void {
  const type = Array.isArray(value) ? 'array' : value === null ? 'null' : typeof value;
  if (type !== schema.type) throw new HttpError(400, `${where} must be a JSON ${String(schema.type)}`);
  if (Array.isArray(value)) for (const item of value) demand(schema.items as JsonSchema, item, `each of ${where}`);
  for (const [name, field] of Object.entries((schema.properties ?? {}) as Record<string, JsonSchema>)) {
    const given = (value as Record<string, unknown>)[name];
    if (given !== undefined || (schema.required as string[]).includes(name)) demand(field, given, `"${name}"`);
  }
}
