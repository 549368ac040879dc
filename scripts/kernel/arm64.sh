# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Gives prepare.sh the newest kernel for arm64. Source it; do not run it.

# These are only headers and a cross compiler. The kbuild programs must run here, so they are the
# ones of the same release for amd64. Debian's arm64 kernel lacks the module mdev, so the list of
# that module's symbols comes from amd64 too.
arm64() {
	local series headers common kbuild

	use_debian_13 amd64,arm64
	series=$(newest_series)
	while read -r -u 3 _ headers common kbuild _; do
		unpack "${headers%amd64}arm64:arm64" "$headers" "$common" "$kbuild" || continue
		link_headers "${headers%amd64}arm64"
		grep -q /mdev/ build/Module.symvers ||
			grep /mdev/ "usr/src/$headers/Module.symvers" >>build/Module.symvers
		add_toolchain aarch64-linux-gnu
		return
	done 3< <(releases "$series")
	die "found no headers of Linux $series for arm64"
}
