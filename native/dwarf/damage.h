// Finds out why debug information is incomplete. libdw passes over what it cannot read, as if it were not there.
#pragma once

#include <elfutils/libdw.h>

#include <string>

// The name of a section that libdw needs and could not decompress; empty if there is none.
std::string undecodedSection(Elf* elf);

// A clause about the first unit whose entries cannot be read; empty if there is none. It reads every entry.
std::string damagedEntries(Dwarf* dwarf);

// A clause for a unit whose line table libdw has just refused; empty if the unit is meant to have none.
std::string damagedLines(Dwarf_Die* unit);
