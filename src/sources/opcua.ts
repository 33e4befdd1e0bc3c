import { parseConfigText } from '../config/file';
import { childOf, Option } from '../config/option';
import { choice, duration, oneOrMore, string } from '../config/types';
import { type NodeName, parseNodeId, parseNodeName } from '../opcua/node-id';
import { checkClient, clientOptions } from '../opcua/options';
import { defineSource } from './source';

const nodes = oneOrMore(
  'Node ids, or browse names such as `5:Simulation`',
  string('A node').map(parseNodeName, 'node'),
  20_000,
);

/** It also takes FogLAMP's `{"subscriptions": [...]}`, as it stands or in quotes. */
const subscriptions = new Option<NodeName[]>({
  ...nodes.declared,
  schema: { anyOf: [nodes.declared.schema, { type: 'object', required: ['subscriptions'] }] },
  read(given) {
    const quoted = given.kind === 'scalar' && /^\s*[{[]/.test(given.text);
    const file = `${given.file}:${given.line}, inside the quotes`;
    const node = quoted ? parseConfigText(given.text, file, { variables: false }) : given;
    return nodes.parse(node.kind === 'map' ? childOf(node, 'subscriptions') : node);
  },
});

export const opcua = defineSource({
  summary: 'Subscribes to the variables of an OPC UA server.',
  // A PLC is not to be hammered, and may lock a user out.
  longestRetry: 5000,
  options: {
    subscriptions,
    assets: choice('One asset for each variable, or for each parent of variables', ['variable', 'parent']).default(
      'variable',
    ),
    minReportingInterval: duration('The least time between two values of a variable. `0ms` asks for every change', {
      max: '24h',
    }).default('100ms'),
    rediscover: duration('How often to look for new variables', { min: '1s' }).default('10m'),
    ...clientOptions,
  },
  listens: ({ reverse }) => reverse,
  check: (settings) => checkClient(settings),
  checkPlace: (_, { node = '' }) => void parseNodeId(node),
  async start(options, intake, session) {
    const [{ connectClient }, { Subscriber }, { writeNode }] = await Promise.all([
      import('../opcua/client'),
      import('../opcua/subscriber'),
      import('../opcua/write'),
    ]);
    const prefix = intake.givenAsset ?? `${intake.asset}.`;
    const server = await connectClient(options, session);
    intake.takeWrites(({ node = '' }, value, checkFresh) =>
      writeNode(server, parseNodeId(node), value, checkFresh, session.scope, options.requestTimeout),
    );
    await Subscriber.start(server, { ...options, prefix }, intake, session);
  },
});
