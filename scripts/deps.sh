#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Install the Debian packages that a job needs and this machine lacks, or say why the job cannot run
# here. None of them is, or depends on, a kernel. Each name must hold in both Debian 12 and 13.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"
# shellcheck source=scripts/debian.sh
. "$(dirname "$0")/debian.sh"

tools=(gcc libc6-dev make pkg-config libblkid-dev libdevmapper-dev libjson-c-dev libnvme-dev
	liburing-dev uuid-dev zlib1g-dev)
# Debian 12's kernels build their modules with gcc-12.
build=("${tools[@]}" debian-archive-keyring gcc-12 libelf1)
demo=("${build[@]}" busybox-static cpio fdisk fio kmod nbdkit python3 xz-utils)
deb=("${tools[@]}" build-essential debhelper dh-dkms python3-docutils)
debug_kernel=(bc bison flex libelf-dev libssl-dev perl)
# For the packages that program.sh unpacks. libaio itself has another name in each release.
libraries=(libaio-dev libdevmapper-event1.02.1 libedit2 libkmod2)
test=("${demo[@]}" "${debug_kernel[@]}" "${deb[@]}" "${libraries[@]}" clang dmsetup e2fsprogs
	libclang-rt-dev libxml2-utils lintian mtools nvme-cli python3-pytest python3-pytest-xdist
	smartmontools strace stress-ng util-linux-extra xfsprogs)
lint=("${build[@]}" "${debug_kernel[@]}" flake8 kmod mypy python3-sphinx shellcheck sparse
	xz-utils)

job=${1:-}
case $job in
build) wanted=("${build[@]}") ;;
check) wanted=("${tools[@]}" fio python3-pytest python3-pytest-xdist) ;;
demo) wanted=("${demo[@]}") ;;
test) wanted=("${test[@]}") ;;
install) wanted=("${test[@]}" git mmdebstrap) ;;
cloud) wanted=("${test[@]}" mmdebstrap) ;;
deb) wanted=("${deb[@]}") ;;
bench) wanted=("${demo[@]}" "${debug_kernel[@]}" dmsetup e2fsprogs python3-matplotlib
	rocksdb-tools) ;;
editor) wanted=("${build[@]}" bear) ;;
docs) wanted=(python3-sphinx) ;;
lint) wanted=("${lint[@]}") ;;
*) die "usage: $0 build|check|deb|demo|test|cloud|install|bench|editor|docs|lint" ;;
esac

release=$(os_release ID)-$(os_release VERSION_ID)
system=$(os_release PRETTY_NAME)
system=${system:-this system}
advice="Use Debian 12 or 13; a container or a chroot will do."

# Print, once each, those of the arguments that no package on standard input is or provides.
# Each line there is a package's name, or the value of a Provides field, or both.
absent() {
	awk -v wanted="$*" -F '[ ,:]+' '
		{ for (i = 1; i <= NF; i++) seen[$i] }
		END {
			count = split(wanted, names, " ")
			for (i = 1; i <= count; i++)
				if (!(names[i] in seen)) {
					seen[names[i]]
					print names[i]
				}
		}'
}

installed_packages() {
	dpkg-query -W -f '${db:Status-Status} ${Package} ${Provides}\n' | sed -n 's/^installed //p'
}

offered_packages() {
	apt-cache dumpavail | sed -nE 's/^(Package|Provides): //p'
}

# Give the reason $1 why the job cannot run here, and the packages that it would need.
refuse() {
	say "$1"
	[ ${#missing[@]} -eq 0 ] || say "it needs these packages, by Debian's names: ${missing[*]}"
	die "$advice"
}

check_package_manager() {
	local program programs=()

	for program in apt-get dpkg-query; do
		command -v "$program" >/dev/null || programs+=("$program")
	done
	[ ${#programs[@]} -gt 0 ] || return 0
	mapfile -t missing < <(absent "${wanted[@]}" </dev/null)
	advice+=' "make" and "make install" need neither apt nor dpkg.'
	refuse "this target needs apt and dpkg, and $system lacks: ${programs[*]}"
}

# Kernels and QEMU come from Debian's archive for amd64, and run among this machine's programs.
check_for_kernels() {
	local architecture

	architecture=$(dpkg --print-architecture)
	[ "$architecture" = amd64 ] ||
		die "this target needs an amd64 machine, and this one is $architecture"
	[[ $release != debian-1[23] ]] || return 0
	debian_mirror >/dev/null ||
		refuse "this target takes kernels from Debian's archive, and $system uses no mirror of it"
	say "this target is tested on Debian 12 and 13, not on $system; trying all the same"
}

install_missing() {
	local unknown

	say "installing these Debian packages, which this machine lacks: ${missing[*]}"
	refresh_package_lists
	as_root env DEBIAN_FRONTEND=noninteractive \
		apt-get install -qq -y --no-install-recommends "${missing[@]}" >/dev/null && return

	mapfile -t unknown < <(offered_packages | absent "${missing[@]}")
	[ ${#unknown[@]} -gt 0 ] || die "apt could not install these packages: ${missing[*]}"
	[[ $release != debian-1[23] ]] || advice="Check apt's sources, and the network."
	say "this target needs packages that apt does not offer on $system: ${unknown[*]}"
	die "$advice"
}

check_package_manager
mapfile -t missing < <(installed_packages | absent "${wanted[@]}")
[[ $job == deb || $job == docs ]] || check_for_kernels
[[ $job != install || $release == debian-12 ]] ||
	die "this target needs Debian 12: it builds packages here, and installs them in a Debian 12 host"
[ ${#missing[@]} -eq 0 ] || install_missing
