// The jobs of the launcher. Each gives an exit status, if it returns.
#pragma once

// Notes what Node would change in this process, and becomes Node, running the script of our own name.
int startNode(char** arguments);

// Stays in our process group, and tells src/run/foreground/relay.ts which signals were sent to all of it.
int witnessSignals();
