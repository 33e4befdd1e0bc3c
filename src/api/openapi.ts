import { version } from '../config/version';
import type { Route } from './route';
import { object, TEXT } from './schema';

const LOGIN = [{ bearer: [] }, { basic: [] }];
const json = (schema: unknown): object => ({ 'application/json': { schema } });

function operationOf({ path, summary, access, query = {}, body, gives }: Route): object {
  const names = Array.from(path.matchAll(/\{(\w+)\}/g), ([, name]) => name);
  return {
    summary,
    security: access === 'anyone' ? [] : access === 'login' ? LOGIN : [{}, ...LOGIN],
    parameters: [
      ...names.map((name) => ({ name, in: 'path', required: true, schema: TEXT })),
      ...Object.entries(query).map(([name, { description, ...schema }]) => ({
        name,
        in: 'query',
        description,
        schema,
      })),
    ],
    ...(body && { requestBody: { required: true, content: json(body) } }),
    responses: {
      200: { description: 'Done', content: typeof gives === 'string' ? { [gives]: {} } : json(gives) },
      default: { $ref: '#/components/responses/error' },
    },
  };
}

export function describeRoutes(routes: readonly Route[]): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) (paths[route.path] ??= {})[route.method?.toLowerCase() ?? 'get'] = operationOf(route);
  return {
    openapi: '3.1.0',
    info: {
      title: 'Tidegate',
      version,
      description: 'What is under /fledge answers under /foglamp too. Reading needs no login on a loopback listener.',
    },
    paths,
    components: {
      responses: { error: { description: 'What is wrong', content: json(object({ message: TEXT })) } },
      securitySchemes: {
        bearer: { type: 'http', scheme: 'bearer', description: 'The password, or a token from /fledge/login' },
        basic: { type: 'http', scheme: 'basic', description: 'The password, with any user name' },
      },
    },
  };
}
