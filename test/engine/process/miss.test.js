const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { WAYS, useOrdinaryUser } = require('./user');

describe('"miss" on the process engine', () => {
  const user = useOrdinaryUser();
  const { sandbox } = user;
  const shop = compile('../samples/programs/shop.c', ['-O1']);

  for (const [way, options] of Object.entries(WAYS)) {
    it(`counts every hit as missed, through ${way}`, () => {
      sandbox.copy(shop);
      sandbox.write('miss.rpn', 'name = ./shop\noffset = price_of\nopcode = any\n  miss\n');
      const { status, stderr } = user.dprobes([
        '-i',
        'miss.rpn',
        ...options,
        '--json',
        '--log-to',
        'log',
        '--',
        './shop',
      ]);
      expect(status, stderr).to.equal(0);
      expect(JSON.parse(sandbox.read('log')).summary.modules[0].probes[0]).to.include({ hits: 0, missed: 8 });
    });
  }
});
