import { parseConfigText } from '../config/file';
import { parseOptions } from '../config/option';
import { readAccess } from '../gateway/access';
import { loadConfiguration } from '../gateway/configuration';
import { Runtime } from '../gateway/runtime';
import { messageOf, printable } from '../log/printable';
import { Network } from '../net/network';
import { connectClient } from '../opcua/client';
import { ua } from '../opcua/library';
import { formatNodeId, parseNodeName, resolveNodeName } from '../opcua/node-id';
import { checkClient, clientOptions, type ClientSettings } from '../opcua/options';
import { groupBy, type Node, OBJECTS, Tree } from '../opcua/tree';
import { type Action, type Invocation, UsageError } from './command';
import { print } from './destination';
import { readSecret } from './prompt';

/** Those of a source or output in the file, or else those that the command line gives. */
async function settingsOf({ config, words: [target], flags }: Invocation): Promise<ClientSettings> {
  if (target === undefined) throw new UsageError('Name a server, as in: tidegate browse opc.tcp://host:4840');
  if (!target.includes(':')) {
    const { sources, outputs } = await loadConfiguration(config);
    const part = [...sources, ...outputs].find(({ name, options }) => name === target && 'requestTimeout' in options);
    if (!part) throw new UsageError(`"${target}" is neither a URL nor an OPC UA client in ${config}.`);
    return part.options as ClientSettings;
  }
  const given = {
    url: target,
    securityMode: flags.mode,
    securityPolicy: flags.policy,
    username: flags.user,
    serverName: flags['server-name'],
  };
  const settings = parseOptions(clientOptions, parseConfigText(JSON.stringify(given), 'browse', { variables: false }));
  const password =
    settings.username === undefined ? undefined : await readSecret(`Password for ${settings.username}: `);
  try {
    checkClient(settings);
  } catch (error) {
    throw new UsageError(messageOf(error), { cause: error });
  }
  return { ...settings, password };
}

/** As YAML would need it, to be pasted into `subscriptions`. */
const quoted = (id: string): string => (/^[\w=;:/.-]*\w$/.test(id) ? id : JSON.stringify(id).replaceAll('${', '$$${'));

function outline(root: Node, nodes: readonly Node[], { namespaces }: Tree): string[] {
  const children = groupBy(nodes, (node) => node.parent);
  const lines: string[] = [];
  for (const stack: [Node, number][] = [[root, 0]]; stack.length > 0;) {
    const [node, depth] = stack.pop() as [Node, number];
    const name = `${'  '.repeat(Math.min(depth, 20))}${node.name.name}${node.isVariable ? '' : '/'}`;
    lines.push(printable(`${name.padEnd(32)}  ${quoted(formatNodeId(node.id, namespaces))}`));
    for (const child of children.get(node)?.reverse() ?? []) stack.push([child, depth + 1]);
  }
  return lines;
}

export const browse: Action = async (invocation) => {
  const { flags, words, config } = invocation;
  const depth = Number(flags.depth ?? Infinity);
  if (!(depth >= 1)) throw new UsageError('--depth takes a number from 1 up.');
  const settings = await settingsOf(invocation);
  const runtime = new Runtime();
  const { scope, log, tap } = runtime.surround('browse');
  let fail: (error: unknown) => void = () => {};
  const failed = new Promise<never>((_, reject) => (fail = reject));
  const session = {
    scope,
    log,
    net: new Network(scope, tap),
    dataDir: readAccess(config).dataDir,
    fail,
    complain: () => {},
  };
  const work = async (): Promise<string[]> => {
    // With nothing to protect, and no mode asked for, a look needs no certificates to be exchanged first.
    const casual = words[0].includes(':') && !flags.mode && !flags.policy && !flags.user;
    const tree = await Tree.open(await connectClient(settings, session, { casual }));
    const id = flags.node
      ? resolveNodeName(parseNodeName(flags.node as string), tree.namespaces)
      : ua.coerceNodeId(OBJECTS);
    const root = id && (await tree.find(id));
    if (!root) throw new Error(`the server has no node ${flags.node as string}.`);
    return outline(root, await tree.below([root], depth), tree);
  };
  const lines = await Promise.race([work(), failed]).finally(() => runtime.close());
  await print(`${lines.join('\n')}\n`);
};
