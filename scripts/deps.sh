#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Install the Debian packages that a job needs and this machine lacks.
# None of them is, or depends on, a kernel.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

build=(gcc gcc-12 libc6-dev make pkg-config libelf1 libblkid-dev libjson-c-dev libnvme-dev
	liburing-dev uuid-dev zlib1g-dev)
demo=("${build[@]}" busybox-static cpio fdisk fio kmod nbdkit python3 xz-utils)
deb=("${build[@]}" build-essential debhelper dh-dkms python3-docutils)
debug_kernel=(bc bison flex libelf-dev libssl-dev perl)
test=("${demo[@]}" "${debug_kernel[@]}" "${deb[@]}" clang-14 dmsetup e2fsprogs
	libaio1 libclang-rt-14-dev libdevmapper-event1.02.1 libedit2 lintian mtools nvme-cli ovmf
	python3-pytest python3-pytest-xdist qemu-system-x86 smartmontools)
lint=("${build[@]}" "${debug_kernel[@]}" flake8 kmod mypy python3-sphinx shellcheck sparse
	xz-utils)

case ${1:-} in
build) wanted=("${build[@]}") ;;
demo) wanted=("${demo[@]}") ;;
test) wanted=("${test[@]}") ;;
install) wanted=("${test[@]}" git mmdebstrap) ;;
deb) wanted=("${deb[@]}") ;;
bench) wanted=("${demo[@]}" "${debug_kernel[@]}" e2fsprogs python3-matplotlib rocksdb-tools) ;;
docs) wanted=(python3-sphinx) ;;
lint) wanted=("${lint[@]}") ;;
*) die "usage: $0 build|deb|demo|test|install|bench|docs|lint" ;;
esac

missing=()
for package in "${wanted[@]}"; do
	status=$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null || true)
	[ "$status" = installed ] || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

say "installing these Debian packages, which this machine lacks: ${missing[*]}"
refresh_package_lists
as_root env DEBIAN_FRONTEND=noninteractive \
	apt-get install -qq -y --no-install-recommends "${missing[@]}" >/dev/null
