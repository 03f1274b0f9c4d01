#include "seccomp.h"

#include "inject.h"

bool seccomp::allows(const Thread& thread, int /*number*/, const Arguments& /*arguments*/) { return mayInject(thread); }
