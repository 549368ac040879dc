#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Unpack Debian 13's QEMU into the cache, and print the folder that has its programs. The emulated
# host needs QEMU 10: with Debian 12's, a host that runs guests can have only one CPU.
#
# With the argument "ovmf", unpack Debian 12's QEMU and OVMF instead. tests/system/test_firmware.py
# says why OVMF needs that QEMU.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"
# shellcheck source=scripts/debian.sh
. "$(dirname "$0")/debian.sh"

# Move the unpacked programs $@ to the folder "programs", and make them work from there.
keep_programs() {
	mkdir programs
	mv "$@" programs
	bind_to_libraries "$PWD" "$PWD/programs"
	# QEMU would otherwise look for its modules and firmware among the machine's own files.
	sed -i -e "1a export QEMU_MODULE_DIR=\"$PWD/usr/lib/x86_64-linux-gnu/qemu\"" \
		-e "s|\"\$@\"|-L \"$PWD/usr/share/qemu\" -L \"$PWD/usr/share/seabios\" &|" \
		programs/qemu-system-x86_64
}

fetch_qemu() {
	use_debian_13 amd64
	unpack_with_dependencies qemu-system-x86 qemu-utils || die "cannot download Debian 13's QEMU"
	keep_programs usr/bin/qemu-{system-x86_64,storage-daemon}
}

fetch_qemu_for_ovmf() {
	use_debian_12 amd64
	unpack_with_dependencies qemu-system-x86 ovmf || die "cannot download Debian 12's QEMU and OVMF"
	# Debian 12's packages have their libraries in two folders.
	cp -al lib/x86_64-linux-gnu usr/lib
	keep_programs usr/bin/qemu-system-x86_64
	ln -s ../usr/share/ovmf/OVMF.fd programs
}

case ${1:-} in
"") cache programs/qemu fetch_qemu ;;
ovmf) cache programs/qemu-ovmf fetch_qemu_for_ovmf ;;
*) die "usage: $0 [ovmf]" ;;
esac
echo "$dir/programs"
