// elfy is an ELF parser that shares no code with ours.
const fs = require('node:fs');
const { expect } = require('chai');
const elfy = require('elfy');
const { withElf } = require('../../dist/binary/elf/file');
const { fixture, buildPlaces } = require('../link/resolve/support');
const { compile } = require('../helpers/fixtures');
const { needing, multilib } = require('../helpers/needs');

const { constants } = elfy;

/** The set bits of `flags`, by elfy's names. */
function flagNames(flags, names) {
  const bits = Array.from({ length: 31 }, (_, bit) => 2 ** bit).filter((bit) => Number(flags) & bit);
  return Object.fromEntries(bits.map((bit) => [names[bit] ?? bit, true]));
}

function expectSameHeader(ours, theirs) {
  expect(String(ours.wordBits)).to.equal(theirs.class);
  expect(constants.type[ours.type]).to.equal(theirs.type);
  expect(ours.entryPoint).to.equal(BigInt(theirs.entry));
}

function expectSameSegments(ours, theirs) {
  const segments = ours.segments.map((segment) => ({
    type: constants.entryType[segment.type],
    offset: Number(segment.offset),
    vaddr: Number(segment.address),
    paddr: Number(segment.physical),
    filesz: Number(segment.fileSize),
    memsz: Number(segment.memorySize),
    flags: flagNames(segment.flags, constants.entryFlags),
    align: Number(segment.alignment),
    data: ours.read(segment.offset, segment.fileSize),
  }));
  expect(segments).to.deep.equal(theirs.body.programs);
}

function expectSameSections(ours, theirs) {
  expect(ours.sections).to.have.length(theirs.body.sections.length).and.to.have.length.above(10);
  for (const section of ours.sections) {
    const expected = theirs.body.sections[section.index];
    expect(expected).to.deep.include({
      name: section.name,
      type: constants.sectType[section.type] ?? section.type,
      flags: flagNames(section.flags, constants.sectFlags),
      addr: Number(section.address),
      off: Number(section.offset),
      size: Number(section.size),
      link: section.link,
      info: section.info,
      // In a 64-bit file elfy reads these two fields two bytes too early.
      ...(ours.wordBits === 32 && { addralign: Number(section.alignment), entsize: Number(section.entrySize) }),
    });
    if (expected.type !== 'nobits') expect(ours.contents(section).equals(expected.data), section.name).to.equal(true);
  }
}

for (const [bits, needs] of [
  [64, []],
  [32, [multilib]],
]) {
  needing(...needs).describe(`the headers of a ${bits}-bit ELF file`, () => {
    const files = {
      'a program': buildPlaces(`-m${bits}`),
      'an object file': compile(fixture('places.c'), [`-m${bits}`, '-c']),
    };
    for (const [what, path] of Object.entries(files)) {
      it(`are as elfy reads them, in ${what}`, () => {
        const theirs = elfy.parse(fs.readFileSync(path));
        withElf(path, (ours) => {
          expect(ours.wordBits).to.equal(bits);
          expectSameHeader(ours, theirs);
          expectSameSegments(ours, theirs);
          expectSameSections(ours, theirs);
        });
      });
    }
  });
}
