# SPDX-License-Identifier: GPL-2.0
# "make install" and "make deb". The module is installed as source, for DKMS to build.

PREFIX ?= /usr/local
SBINDIR ?= $(PREFIX)/sbin
UNITDIR ?= $(PREFIX)/lib/systemd/system
UDEVDIR ?= $(PREFIX)/lib/udev/rules.d
HOOKDIR ?= /etc/initramfs-tools/hooks
UDEV_RULES := 63-skip-lpns-guest-disks.rules
UNITS := lpns.service lpns-early.service lpns-cgroups.service lpns-metrics.service \
	lpns-metrics.timer
# DKMS looks for sources only in /usr/src, so this path ignores PREFIX.
SOURCE_DIR := /usr/src/lpns-$(VERSION)
MODULE_SOURCES = Kbuild Kconfig VERSION $(shell find drivers include -name '*.[ch]')
MANUALS := $(addprefix build/man/,lpnsctl.8 lpns.conf.5 lpns-load.1 lpns-sim.1)
FILL_IN := sed -e 's|@VERSION@|$(VERSION)|' -e 's|@SBINDIR@|$(SBINDIR)|' \
	-e 's|@UDEVDIR@|$(UDEVDIR)|'

.PHONY: install install-tools install-source deb

build/man/%: Documentation/reference/%.rst
	@mkdir -p $(@D)
	rst2man --strict $< $@

install: install-tools install-source
ifeq ($(DESTDIR),)
	dkms install --force lpns/$(VERSION)
	systemctl enable lpns.service lpns-early.service
endif

install-tools: tools $(MANUALS)
	install -D -t $(DESTDIR)$(SBINDIR) tools/lpnsctl
	install -D -t $(DESTDIR)$(PREFIX)/bin tools/lpns-load tools/lpns-sim
	for page in $(MANUALS); do \
		install -D -m 644 -t $(DESTDIR)$(PREFIX)/share/man/man$${page##*.} $$page || exit; done
	install -D -m 644 packaging/lpnsctl.bash \
		$(DESTDIR)$(PREFIX)/share/bash-completion/completions/lpnsctl
	for unit in $(UNITS); do $(FILL_IN) packaging/$$unit | \
		install -D -m 644 /dev/stdin $(DESTDIR)$(UNITDIR)/$$unit || exit; done
	$(FILL_IN) packaging/$(UDEV_RULES) | install -D -m 644 /dev/stdin $(DESTDIR)$(UDEVDIR)/$(UDEV_RULES)
	$(FILL_IN) packaging/initramfs-hook.sh | install -D /dev/stdin $(DESTDIR)$(HOOKDIR)/lpns
	$(FILL_IN) packaging/libvirt-hook.sh | \
		install -D /dev/stdin $(DESTDIR)/etc/libvirt/hooks/qemu.d/lpns
	for script in proxmox-hook before-nova; do $(FILL_IN) packaging/$$script.sh | \
		install -D /dev/stdin $(DESTDIR)$(PREFIX)/share/lpns/$$script || exit; done
	install -m 644 -t $(DESTDIR)$(PREFIX)/share/lpns packaging/prometheus-alerts.yml \
		packaging/grafana-dashboard.json

# Remove this version from DKMS first, or DKMS would keep what it built from an earlier checkout.
install-source:
ifeq ($(DESTDIR),)
	@command -v dkms >/dev/null || { echo "dkms is missing: install it, or set DESTDIR" >&2; exit 1; }
	[ -z "$$(dkms status lpns/$(VERSION))" ] || dkms remove --all lpns/$(VERSION)
endif
	for file in $(MODULE_SOURCES); do \
		install -D -m 644 $$file $(DESTDIR)$(SOURCE_DIR)/$$file || exit; done
	$(FILL_IN) packaging/dkms.conf >$(DESTDIR)$(SOURCE_DIR)/dkms.conf

# Build from a copy, because dpkg-buildpackage cleans its source tree and writes into the parent.
deb:
	@scripts/deps.sh deb
	rm -rf build/deb && mkdir -p build/deb/lpns
	cp -a CHANGELOG.md COPYING Documentation Kbuild Kconfig Makefile README.md VERSION debian drivers \
		include packaging tools build/deb/lpns
	cd build/deb/lpns && dpkg-buildpackage --build=binary --no-sign
	@ls build/deb/*.deb
