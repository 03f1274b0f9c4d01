export const HELP = `Usage: dprobes-stap [OPTIONS] FILE [ARGUMENTS]       run a SystemTap script; "-" is standard input
       dprobes-stap [OPTIONS] -e SCRIPT [ARGUMENTS]
       dprobes-stap [OPTIONS] -l POINT               list probe points; -L adds their variables

  -c COMMAND      run the command, as target(), and end when it does
  -x PID          make that process target()
  -o FILE         write the output there
  -G NAME=VALUE   set a global
  -D NAME=VALUE   set MAXACTION, MAXMAPENTRIES or MAXSTRINGLEN
  -I FOLDER       look there for library scripts too
  -T SECONDS      end after that long
  -p PASS         stop after 1 parsing, 2 elaborating, 3 or 4 compiling and resolving, 5 running
  -g              guru mode: let the script change a program's variables
  -v              tell of each pass
  -w, -W          hide warnings; make them errors
  --suppress-time-limits   raise MAXACTION as far as it goes
  --engine NAME   kernel or process, in place of the best that may run
  --fast-returns  on the kernel engine, catch returns with the kernel's trampoline
  -h, -V          this help; the version

-d, -k, -s, -u, --ldd and --all-modules are accepted and change nothing.
Exit status: 0 done; 1 the script has a mistake or failed, nothing was listed, or the command failed.
See dprobes-stap(1).`;
