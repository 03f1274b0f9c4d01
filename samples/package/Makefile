# A Debian package of the shop: its stripped binary, and the probes that come with it.
#   make -C samples/package -I ../../ppdf
# shop.debug stays with the vendor, to decode what customers send back.
VERSION = 1.0
CFLAGS = -O2
DESTDIR = stage
PPDFS = shop.rpn.ppdf
include dprobes.mk

shop_$(VERSION)_amd64.deb: install-ppdfs
	strip $(DESTDIR)/usr/bin/shop
	install -D -t $(DESTDIR)/DEBIAN debian/postinst debian/postrm
	sed 's/^Version:.*/Version: $(VERSION)/' debian/control >$(DESTDIR)/DEBIAN/control
	dpkg-deb --root-owner-group --build $(DESTDIR) $@

shop: ../programs/shop.c
	$(CC) $(CFLAGS) -g -o $@ $<
	objcopy --only-keep-debug $@ $@.debug

$(DESTDIR)/usr/bin/shop: shop
	install -D $< $@

shop.rpn.ppdf: $(DESTDIR)/usr/bin/shop shop
shop.rpn.ppdf: DPROBES_FLAGS = --sym shop.debug

.PHONY: clean
clean: clean-ppdfs
	rm -rf stage shop shop.debug shop_*.deb
