# GNU make rules that build and install PPDFs. docs/packaging.md describes them.
#
#   PPDFS = app.rpn.ppdf
#   include dprobes.mk
#   app.rpn.ppdf: $(DESTDIR)/usr/bin/app

DPROBES ?= dprobes
# More options for --build-ppdf, such as -D or --sym.
DPROBES_FLAGS ?=
# The staging directory that holds the probed files under their installed names; empty if they are in place.
DPROBES_ROOT ?= $(DESTDIR)
PPDF_DIR ?= /usr/lib/dprobes/ppdf.d

dprobes_build = $(DPROBES) --build-ppdf '$<' --outfile '$@' $(if $(DPROBES_ROOT),--root '$(DPROBES_ROOT)') $(DPROBES_FLAGS)
dprobes_goal := $(.DEFAULT_GOAL)

%.rpn.ppdf: %.rpn
	$(dprobes_build)

%.stp.ppdf: %.stp
	$(dprobes_build)

.PHONY: ppdfs install-ppdfs clean-ppdfs

ppdfs: $(PPDFS)

install-ppdfs: $(PPDFS)
	install -D -m 644 -t '$(DESTDIR)$(PPDF_DIR)' $^

clean-ppdfs:
	rm -f $(PPDFS)

# Including this file leaves the default goal as it was.
.DEFAULT_GOAL := $(dprobes_goal)
