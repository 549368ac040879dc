#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Build the module for a cached kernel, in build/<kernel>/, and print that
# folder. kernel/prepare.sh lists the kernels. Further arguments go to make. If they turn
# an option of Kconfig off, the folder is build/<kernel>-options/.
#
# Kbuild writes objects beside the sources, so each kernel gets a tree of links. Debugging
# information would make the module ten times as large, and each test loads it in the emulator. To
# have it all the same, pass CONFIG_DEBUG_INFO=y.
set -euo pipefail
top=$(cd "$(dirname "$0")/.." && pwd)
kernel=$("$top/scripts/kernel/prepare.sh" "${1:?usage: $0 KERNEL [make arguments]}")
out=${LPNS_BUILD:-$top/build}/$1
[[ $* != *CONFIG_LPNS_* ]] || out+=-options
[ "$1" != debug ] || set -- "$@" LPNS_KUNIT=m
[[ $1 != 6.12 && $1 != peers ]] || set -- "$@" LPNS_FLASH=m
[[ $1 != 6.12 && $1 != newest ]] || set -- "$@" LPNS_NOSHADOW=m
shift
unset MAKEFLAGS MFLAGS MAKELEVEL

mkdir -p "$out"
exec 9>"$out/lock"
flock 9
find "$out" -xtype l -delete
cd "$top"
find Kbuild VERSION drivers include tests/kunit tests/bench/floor tests/flash tests/noshadow \
	tools/sim/nand.[ch] \( -name Kbuild -o -name VERSION -o -name '*.[ch]' \) | while read -r file; do
	[ -L "$out/$file" ] && continue
	mkdir -p "$out/$(dirname "$file")"
	ln -sr "$file" "$out/$file"
done
make -s -j"$(nproc)" -C "$kernel/build" M="$out" CONFIG_DEBUG_INFO= \
	CONFIG_DEBUG_INFO_BTF_MODULES= LPNS_EXTRA_RULES="$top/scripts/precompile.mk" LPNS_FLOOR=m \
	W=1 "$@" modules >&2
echo "$out"
