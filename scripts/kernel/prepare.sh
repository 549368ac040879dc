#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Put a kernel for the emulated host into the cache and print its folder:
#
#   vmlinuz   build/ (to build modules against)   lib/modules/<release>/
#
# Packages are unpacked there, never installed. Delete a folder to move to
# Debian's current version of that kernel.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=scripts/lib.sh
. "$here/../lib.sh"
PATH=$PATH:/usr/sbin:/sbin
# A calling make's variables and job server are not for the kernel's build.
unset MAKEFLAGS MFLAGS MAKELEVEL

# A mirror can list a package that it no longer serves, so an older release is the fallback.
stock() {
	local image headers common kbuild release=

	while read -r -u 3 image headers common kbuild; do
		if unpack "$image" "$headers" "$common" "$kbuild"; then
			release=${headers#linux-headers-}
			break
		fi
		say "could not download ${headers#linux-headers-}; trying the release before it"
	done 3< <(apt-cache dumpavail | "$here/releases.sh" "$1")
	[ -n "$release" ] || die "found no release of Linux $1 with both headers and an image;" \
		"is Debian 12's security archive enabled?"

	[ -d lib/modules ] || ln -s usr/lib lib
	ln -s "boot/vmlinuz-$release" vmlinuz
	ln -s "usr/src/$headers" build
	sed -i "s|/usr/src/|$dir/usr/src/|" build/Makefile
	# With this file present, building a module would need pahole for BTF.
	rm -f build/vmlinux
	depmod -b . "$release"
}

options() {
	grep -h '^CONFIG' "$here/base.config" "$here/$1.config"
}

from_source() {
	local lost

	unpack linux-source-6.12
	mkdir build
	tar -xf usr/src/linux-source-6.12.tar.xz -C build --strip-components=1
	rm -r usr
	options "$1" >options
	make -s -C build KCONFIG_ALLCONFIG="$dir/options" allnoconfig >&2
	if lost=$(grep -vxFf build/.config options); then
		die "these options did not survive configuration: $lost"
	fi
	say "building the $1 kernel, once; this takes up to 15 minutes on two cores"
	make -s -C build -j"$(nproc)" bzImage modules >&2
	make -s -C build INSTALL_MOD_PATH="$dir" modules_install >&2
	cp build/arch/x86/boot/bzImage vmlinuz
}

case ${1:-} in
6.1 | 6.12) name=$1 recipe=(stock "$1") ;;
debug | peers) name=$1-$(options "$1" | sha256sum | cut -c1-12) recipe=(from_source "$1") ;;
*) die "usage: $0 6.1|6.12|debug|peers" ;;
esac

mkdir -p "$LPNS_CACHE/kernels"
dir=$(cd "$LPNS_CACHE/kernels" && pwd)/$name
exec 9>"$dir.lock"
flock 9
if [ ! -e "$dir/ready" ]; then
	rm -rf "$dir"
	mkdir "$dir"
	cd "$dir"
	say "kernel $1 is not cached yet; refreshing the package lists to fetch it"
	refresh_package_lists
	"${recipe[@]}"
	touch ready
fi
echo "$dir"
