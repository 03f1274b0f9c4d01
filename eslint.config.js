const js = require('@eslint/js');
const globals = require('globals');
const typescript = require('typescript-eslint');

// Data flows one way: a folder of src/ imports only from the folders before it.
const LAYERS = [
  'base',
  'system',
  'x86',
  'program',
  'assembler',
  'ppdf',
  'plan',
  'microcode',
  'jit',
  'elf',
  'ctypes',
  'btf',
  'dwarf',
  'resolve',
  'tree',
  'stap',
  'record',
  'backtrace',
  'sinks',
  'engine',
  'report',
  'bundle',
  'process-engine',
  'ebpf',
  'kernel-engine',
  'run',
  'script',
  'state',
  'daemon',
  'cli',
  'library',
];

const layerRules = LAYERS.slice(0, -1).map((layer, index) => ({
  files: [`src/${layer}/**/*.ts`],
  rules: {
    'no-restricted-imports': [
      'error',
      {
        patterns: [
          {
            regex: `^(\\.\\./)+(${LAYERS.slice(index + 1).join('|')})/`,
            message: `src/${layer} may import only from the folders before it in eslint.config.js.`,
          },
        ],
      },
    ],
  },
}));

module.exports = typescript.config(
  { ignores: ['build', 'dist'] },
  js.configs.recommended,
  { files: ['**/*.js'], languageOptions: { sourceType: 'commonjs', globals: globals.node } },
  { files: ['test/**/*.js'], languageOptions: { globals: globals.mocha } },
  {
    files: ['{src,samples}/**/*.ts'],
    extends: [typescript.configs.strict],
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
  layerRules,
);
