const js = require('@eslint/js');
const globals = require('globals');
const typescript = require('typescript-eslint');

// The folders of src/, lowest first. A folder imports only from rows above its own.
const rows = [
  ['os'],
  ['reading', 'loop', 'log', 'config'],
  ['net', 'hardware', 'buffer', 'stats', 'formats', 'filters'],
  ['certificates'],
  ['mqtt', 'http', 'opcua', 'modbus', 'uplinks'],
  ['sources', 'outputs', 'capture', 'remote'],
  ['gateway'],
  ['console', 'api', 'web'],
  ['cli', 'image'],
];

const layering = rows.flatMap((row, index) =>
  row.map((folder) => {
    const barred = rows
      .slice(index)
      .flat()
      .filter((other) => other !== folder);
    const source = `/^(\\.\\.\\x2F)+(${[...barred, 'index'].join('|')})(\\x2F|$)/`;
    const importing = ':matches(ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration)';
    const message = `${folder}/ may import only from the rows above its own: see docs/architecture.md.`;
    return {
      files: [`src/${folder}/**`],
      rules: { 'no-restricted-syntax': ['error', { selector: `${importing}[source.value=${source}]`, message }] },
    };
  }),
);

module.exports = [
  { ignores: ['dist', '.tap', '.cache', 'out'] },
  js.configs.recommended,
  { files: ['**/*.js'], languageOptions: { sourceType: 'commonjs', globals: globals.node } },
  ...typescript.configs.recommendedTypeChecked.map((config) => ({ ...config, files: ['src/**/*.ts'] })),
  {
    files: ['src/**/*.ts'],
    languageOptions: { parserOptions: { project: true } },
    rules: {
      eqeqeq: 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  {
    files: ['src/**/*.ts'],
    ignores: ['src/loop/**', 'src/web/**'],
    rules: {
      'no-restricted-globals': [
        'error',
        ...['setTimeout', 'setInterval', 'setImmediate'].map((name) => ({
          name,
          message: 'Timers belong to a Scope.',
        })),
      ],
    },
  },
  ...layering,
];
