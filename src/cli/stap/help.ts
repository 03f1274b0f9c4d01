export const HELP = `Usage: dprobes-stap [OPTIONS] FILE [ARGUMENTS]       run a SystemTap script; "-" is standard input
       dprobes-stap [OPTIONS] -e SCRIPT [ARGUMENTS]
       dprobes-stap [OPTIONS] -l POINT               list probe points; -L adds their variables

  -c COMMAND      run the command, as target(), and end when it does
  -x PID          make that process target()
  -E SCRIPT       run this text as well
  -o FILE         write the output there
  -S SIZE[,N]     with -o: start a new file every SIZE megabytes, and keep N
  -F              go on in the background; without -o, insert the script
  -m NAME         name the script; with -p4, write NAME.ppdf
  -G NAME=VALUE   set a global
  -D NAME=VALUE   set MAXACTION, MAXMAPENTRIES or MAXSTRINGLEN
  -I FOLDER       look there for library scripts too
  -T SECONDS      end after that long
  -p PASS         stop after 1 parsing, 2 elaborating, 3 or 4 compiling and resolving, 5 running
  -g              guru mode: let the script change a program's variables
  -t              list each probe's hits at the end
  -v              tell of each pass
  -w, -W          hide warnings; make them errors
  --compatible VERSION       follow an older SystemTap
  --skip-badvars             take 0 for a variable that cannot be read
  --suppress-handler-errors  let a run-time error end only its handler
  --suppress-time-limits     raise MAXACTION as far as it goes
  --no-global-var-display    do not print the unread globals at the end
  --example                  find FILE among SystemTap's examples
  --sysroot DIR              find the probed files under that folder
  --engine NAME              kernel or process, in place of the best that may run
  --fast-returns             on the kernel engine, catch returns with the kernel's trampoline
  --dump-functions           list the library's functions
  --dump-probe-aliases       list its aliases
  --dump-probe-types         list the forms of probe points
  -h, -V                     this help; the version

The options of stap(1) for its compiler, module, cache and servers are accepted and change nothing.
Exit status: 0 done; 1 the script has a mistake or failed, nothing was listed, or the command failed.
See dprobes-stap(1).`;
