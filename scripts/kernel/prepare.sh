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
# shellcheck source=scripts/debian.sh
. "$here/../debian.sh"
# shellcheck source=scripts/kernel/arm64.sh
. "$here/arm64.sh"
# shellcheck source=scripts/kernel/iommufd.sh
. "$here/iommufd.sh"
PATH=$PATH:/usr/sbin:/sbin
# A calling make's variables and job server are not for the kernel's build.
unset MAKEFLAGS MFLAGS MAKELEVEL

# Print the releases of the series $1, as releases.sh does, through the filter $order.
order="cat"
releases() {
	apt-cache "${apt_options[@]}" dumpavail | "$here/releases.sh" "$1" | "$order"
}

# Make the unpacked package of headers $1 work from this folder, as "build".
link_headers() {
	ln -s "usr/src/$1" build
	sed -i "s|/usr/src/|$dir/usr/src/|" build/Makefile
	# With this file present, building a module would need pahole for BTF.
	rm -f build/vmlinux
}

# Unpack the newest release of the series $1; $2 is advice for when there is none. A mirror can
# list a package that it no longer serves, so an older release is the fallback.
unpack_release() {
	local image headers common kbuild parts release=

	while read -r -u 3 image headers common kbuild parts; do
		# shellcheck disable=SC2086 # one word for each package
		if unpack "$image" "$headers" "$common" "$kbuild" $parts; then
			release=${headers#linux-headers-}
			break
		fi
		say "could not download ${headers#linux-headers-}; trying the release before it"
	done 3< <(releases "$1")
	[ -n "$release" ] || die "found no release of Linux $1 with both headers and an image; $2"

	[ -d lib/modules ] || ln -s usr/lib lib
	for image in "boot/vmlinuz-$release" "lib/modules/$release"/vmlinuz{,.unsigned}; do
		[ ! -e "$image" ] || ln -sf "$image" vmlinuz
	done
	[ -e vmlinuz ] || die "the packages of Linux $release have their image in no known place"
	link_headers "$headers"
	depmod -b . "$release"
}

stock() {
	use_debian_12 amd64
	unpack_release "$1" "is Debian's security archive among apt's sources?"
}

# Each release of 6.1 has more backports, which hide what the kernels from 6.2 on still lack.
oldest() {
	order=tac
	stock 6.1
}

# Print the series, such as 7.3, that the meta-package of the backports stands for.
newest_series() {
	apt-cache "${apt_options[@]}" depends linux-headers-amd64/trixie-backports |
		sed -nE 's/.*Depends: <?linux-headers-([0-9]+[.][0-9]+)[.].*/\1/p' | grep . ||
		die "the backports of Debian 13 have no package linux-headers-amd64"
}

# Give the kernel in the current folder the compiler that it was built with, for the target $1,
# such as x86_64-linux-gnu, and the libraries that the programs of its kbuild package need.
add_toolchain() {
	local target=$1 root=$PWD/toolchain gcc kbuild

	kbuild=$(basename usr/lib/linux-kbuild-*)
	gcc=$(sed -nE 's/^CC = .*(gcc-[0-9]+)$/\1/p' build/.kernelvariables)
	[ -n "$gcc" ] || die "$PWD/build/.kernelvariables names no version of gcc"
	mkdir "$root"
	(cd "$root" && unpack_with_dependencies "$gcc-${target//_/-}" "$kbuild") ||
		die "cannot download $gcc for $target"
	bind_to_libraries "$root" "$root/usr/bin" "$root/usr/libexec" "$PWD/usr/lib/$kbuild"
	# gcc looks for an assembler beside its own parts before it takes the machine's.
	ln -s "$root/usr/bin/$target-as" "$(dirname "$(find "$root/usr/libexec" -name cc1)")/as"
	cat >>build/.kernelvariables <<-END
		override CROSS_COMPILE = $root/usr/bin/$target-
		override PAHOLE = $root/usr/bin/pahole
	END
}

newest() {
	local series

	use_debian_13 amd64
	series=$(newest_series)
	unpack_release "$series" "try again when the mirror has caught up"
	add_toolchain x86_64-linux-gnu
}

iommufd() {
	newest
	add_iommufd "$(newest_series)"
}

options() {
	grep -h '^CONFIG' "$here/base.config" "$here/$1.config"
}

# Lockdep is left out too. It runs at every lock and interrupt, and the code of the locks
# themselves already has KASAN check each lock's memory.
limit_checkers() {
	local makefile

	sed -n 's|^[a-z]|build/&|p' "$here/unchecked.list" |
		xargs -I{} find {} -name Makefile | while read -r makefile; do
		printf '%s_SANITIZE := n\n' KASAN UBSAN >>"$makefile"
	done
	printf '%s_SANITIZE_lockdep.o := n\n' KASAN UBSAN >>build/kernel/locking/Makefile
}

from_source() {
	local lost

	use_debian_12 amd64
	unpack linux-source-6.12
	mkdir build
	tar -xf usr/src/linux-source-6.12.tar.xz -C build --strip-components=1
	rm -r usr
	limit_checkers
	options "$1" >wanted.config
	make -s -C build KCONFIG_ALLCONFIG="$dir/wanted.config" allnoconfig >&2
	if lost=$(grep -vxFf build/.config wanted.config); then
		die "these options did not survive configuration: $lost"
	fi
	say "building the $1 kernel, once; this takes 8 minutes or more on two cores"
	make -s -C build -j"$(nproc)" KCSAN_SANITIZE=n bzImage modules >&2
	make -s -C build INSTALL_MOD_PATH="$dir" modules_install >&2
	cp build/arch/x86/boot/bzImage vmlinuz
}

# Build the source in $LPNS_TREE, which stays as it is, with the debug kernel's drivers and without
# its slow checkers. Options come and go between releases, so one that is lost only gets a note.
from_tree() {
	local make=(make -s -C "$LPNS_TREE" O="$dir/build") lost

	options debug | grep -Ev 'KASAN|UBSAN|KUNIT|KMEMLEAK|GCOV|PROVE_LOCKING' >wanted.config
	"${make[@]}" KCONFIG_ALLCONFIG="$dir/wanted.config" allnoconfig >&2
	if lost=$(grep -vxFf build/.config wanted.config); then
		say "this kernel does not have these options: $lost"
	fi
	say "building $LPNS_TREE, once; this takes 5 minutes or more on two cores"
	"${make[@]}" -j"$(nproc)" bzImage modules >&2
	"${make[@]}" INSTALL_MOD_PATH="$dir" modules_install >&2
	cp build/arch/x86/boot/bzImage vmlinuz
}

case ${1:-} in
tree)
	[ -e "${LPNS_TREE:-}/Kconfig" ] || die "give TREE=FOLDER, with the source of a kernel in FOLDER"
	name=tree-$({ options debug && realpath "$LPNS_TREE" && cat "$LPNS_TREE/Makefile"; } |
		sha256sum | cut -c1-12)
	recipe=(from_tree)
	;;
6.1 | 6.12) name=$1 recipe=(stock "$1") ;;
oldest | newest | iommufd | arm64) name=$1 recipe=("$1") ;;
debug | kcsan | peers)
	name=$1-$(options "$1" | cat - "$here/unchecked.list" | sha256sum | cut -c1-12)
	recipe=(from_source "$1")
	;;
*) die "usage: $0 6.1|6.12|oldest|newest|iommufd|arm64|debug|kcsan|peers|tree" ;;
esac

cache "kernels/$name" "${recipe[@]}"
echo "$dir"
