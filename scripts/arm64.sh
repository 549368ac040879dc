#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Prepare a part of the emulated arm64 host, and print its path:
#
#   qemu    Debian 13's emulator, in the cache
#   root    Debian 13's programs and libraries for arm64, in the cache
#   tools   a tree like this one, in which the further arguments of make are built for arm64
set -euo pipefail
top=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=scripts/lib.sh
. "$top/scripts/lib.sh"
# shellcheck source=scripts/debian.sh
. "$top/scripts/debian.sh"

fetch_qemu() {
	use_debian_13 amd64
	unpack_with_dependencies qemu-system-arm || die "cannot download Debian 13's QEMU for arm64"
	mkdir programs
	mv usr/bin/qemu-system-aarch64 programs
	bind_to_libraries "$PWD" "$PWD/programs"
	# QEMU would otherwise look for its modules among the machine's own files.
	sed -i "1a export QEMU_MODULE_DIR=\"$PWD/usr/lib/x86_64-linux-gnu/qemu\"" programs/*64
}

# The programs are those that the tests run, and the libraries those that the tools are built with.
fetch_root() {
	use_debian_13 arm64
	apt_options+=(-o APT::Architecture=arm64)
	unpack_with_dependencies busybox-static coreutils dash fdisk grep kmod perl-base \
		lib{blkid,c6,json-c,nvme,uring}-dev uuid-dev zlib1g-dev ||
		die "cannot download Debian 13's packages for arm64"
	ln -s usr/lib lib
}

# The Makefile writes its output beside the sources, so arm64 gets a tree of links.
build_tools() {
	local out=$top/build/arm64-tools root compilers

	root=$("$0" root)
	compilers=$("$top/scripts/kernel/prepare.sh" arm64)/toolchain/usr/bin
	mkdir -p "$out/tools"
	ln -sfr "$top"/{Makefile,VERSION,drivers,include,packaging,tests} "$out"
	ln -sfr "$top"/tools/*/ "$out/tools"
	unset MAKEFLAGS MFLAGS MAKELEVEL
	PATH=$PATH:$compilers PKG_CONFIG_SYSROOT_DIR=$root \
		PKG_CONFIG_LIBDIR=$root/usr/lib/aarch64-linux-gnu/pkgconfig \
		make -s -j"$(nproc)" -C "$out" \
		CC="$(echo "$compilers"/aarch64-linux-gnu-gcc-[0-9][0-9]) --sysroot=$root" "$@" >&2
	echo "$out"
}

case ${1:-} in
qemu)
	cache programs/arm64-qemu fetch_qemu
	echo "$dir/programs/qemu-system-aarch64"
	;;
root)
	cache programs/arm64-root fetch_root
	echo "$dir"
	;;
tools) build_tools "${@:2}" ;;
*) die "usage: $0 qemu|root|tools [make arguments]" ;;
esac
