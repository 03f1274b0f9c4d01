const js = require('@eslint/js');
const imports = require('eslint-plugin-import-x');
const globals = require('globals');
const typescript = require('typescript-eslint');

// Data flows one way, and so do imports. In each of these folders, a part imports only from the parts before it.
const ORDERS = {
  src: ['support', 'arch', 'model', 'binary', 'link', 'lang', 'output', 'engine', 'run', 'cli', 'library'],
  'src/support': ['base', 'system'],
  'src/model': ['program', 'ppdf', 'plan'],
  'src/binary': ['elf', 'ctypes', 'btf', 'dwarf'],
  'src/link': ['microcode', 'jit', 'resolve'],
  'src/lang': ['rpn', 'tree', 'stap', 'perf'],
  'src/output': ['record', 'backtrace', 'sinks', 'report', 'bundle', 'answer'],
  'src/run': ['foreground', 'script', 'installed/state', 'installed/daemon'],
};

const ordered = Object.entries(ORDERS).flatMap(([folder, parts]) =>
  parts.slice(0, -1).map((part, index) => ({
    target: `${folder}/${part}`,
    from: parts.slice(index + 1).map((later) => `${folder}/${later}`),
    message: `${folder}/${part} may import only from the folders before it in eslint.config.js.`,
  })),
);

const ENGINES = ['src/engine/kernel', 'src/engine/process'];
const enginesApart = ENGINES.map((engine) => ({
  target: engine,
  from: ENGINES.filter((other) => other !== engine),
  message: 'Neither engine imports the other. Move what they share to src/engine or below.',
}));

module.exports = typescript.config(
  { ignores: ['build', 'dist'] },
  js.configs.recommended,
  { files: ['**/*.js'], languageOptions: { sourceType: 'commonjs', globals: globals.node } },
  // The page's scripts run in a browser, joined into one.
  { files: ['html/*.js'], languageOptions: { sourceType: 'script', globals: { ...globals.browser, d3: 'readonly' } } },
  { files: ['test/**/*.js'], languageOptions: { globals: globals.mocha } },
  {
    files: ['{src,samples}/**/*.ts'],
    extends: [typescript.configs.strict],
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
  {
    files: ['src/**/*.ts'],
    plugins: { imports },
    settings: {
      'import-x/extensions': ['.ts'],
      // A dynamic import names the compiled file.
      'import-x/resolver-next': [
        imports.createNodeResolver({ extensions: ['.ts'], extensionAlias: { '.js': ['.ts'] } }),
      ],
    },
    rules: {
      'imports/no-cycle': ['error', { ignoreExternal: true }],
      'imports/no-restricted-paths': ['error', { zones: [...ordered, ...enginesApart] }],
    },
  },
);
