# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Gives prepare.sh the newest kernel for arm64. Source it; do not run it.

# Debian's arm64 kernel lacks the module mdev. Build it from Debian's source of the series $1, for
# the release $2 in the current folder. Nothing else in that kernel has to change.
add_mdev() {
	local source=linux-source-$1

	unpack "$source" || die "cannot download $source"
	mkdir source
	tar -xf "usr/src/$source.tar.xz" -C source --strip-components=4 "$source/drivers/vfio/mdev"
	rm "usr/src/$source.tar.xz"
	say "building mdev, once"
	make -s -j"$(nproc)" -C build M="$PWD/source" CONFIG_VFIO_MDEV=m \
		CONFIG_DEBUG_INFO_BTF_MODULES= modules >&2

	cat source/Module.symvers >>build/Module.symvers
	cp source/mdev.ko "lib/modules/$2/kernel/drivers/vfio"
	rm -r source
}

# The compiler and the kbuild programs must run here, so they are the ones for amd64.
arm64() {
	local series packages release=

	use_debian_13 amd64,arm64
	series=$(newest_series)
	while read -r -u 3 -a packages; do
		unpack "${packages[@]/%amd64/arm64:arm64}" || continue
		release=${packages[1]#linux-headers-}
		release=${release%amd64}arm64
		break
	done 3< <(releases "$series")
	[ -n "$release" ] || die "found no release of Linux $series for arm64"

	ln -s usr/lib lib
	ln -s "lib/modules/$release"/vmlinuz* vmlinuz
	link_headers "linux-headers-$release"
	add_toolchain aarch64-linux-gnu
	grep -q /mdev/ build/Module.symvers || add_mdev "$series" "$release"
	depmod -b . "$release"
}
