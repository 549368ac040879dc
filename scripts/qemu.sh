#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Unpack Debian 13's QEMU into the cache, and print the folder that has its programs. The emulated
# host needs QEMU 10: with Debian 12's, a host that runs guests can have only one CPU.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"
# shellcheck source=scripts/debian.sh
. "$(dirname "$0")/debian.sh"

fetch_qemu() {
	use_debian_13 amd64
	unpack_with_dependencies qemu-system-x86 qemu-utils || die "cannot download Debian 13's QEMU"
	mkdir programs
	mv usr/bin/qemu-{system-x86_64,storage-daemon} programs
	bind_to_libraries "$PWD" "$PWD/programs"
	# QEMU would otherwise look for its modules and firmware among the machine's own files.
	sed -i -e "1a export QEMU_MODULE_DIR=\"$PWD/usr/lib/x86_64-linux-gnu/qemu\"" \
		-e "s|\"\$@\"|-L \"$PWD/usr/share/qemu\" -L \"$PWD/usr/share/seabios\" &|" \
		programs/qemu-system-x86_64
}

cache programs/qemu fetch_qemu
echo "$dir/programs"
