# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Shared by the scripts in this folder. Source it; do not run it.

LPNS_CACHE=${LPNS_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/lpns}
# Options for apt-get and apt-cache, with which a script can give them other sources.
apt_options=()
lib_folder=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)

say() {
	echo "lpns: $*" >&2
}

die() {
	say "$*"
	exit 1
}

# Print a field of os-release(5), or nothing.
os_release() {
	# shellcheck source=/dev/null
	(. "${LPNS_OS_RELEASE:-/etc/os-release}" && echo "${!1:-}") 2>/dev/null || true
}

as_root() {
	if [ "$(id -u)" -eq 0 ]; then
		"$@"
	elif command -v sudo >/dev/null; then
		sudo "$@"
	else
		die "this needs root and sudo is missing; as root, run: $*"
	fi
}

# An unrelated source that fails must not stop us: the install or download
# that follows reports whatever is really missing.
refresh_package_lists() {
	command -v apt-get >/dev/null ||
		die "apt-get is missing; the emulated host needs Debian 12 or 13"
	# Of two updates at once, apt would fail the second.
	{ flock 8 && as_root apt-get update -qq >&2; } 8<"$lib_folder" ||
		say "apt-get update failed; trying the lists at hand"
}

# Download packages and unpack them in the current folder. If one cannot be had, this unpacks
# none of them and fails.
unpack() {
	say "downloading $* into $PWD (nothing is installed)"
	if ! apt-get "${apt_options[@]}" download -qq -o APT::Sandbox::User="$(id -un)" "$@" >&2; then
		rm -f ./*.deb
		return 1
	fi
	for deb in ./*.deb; do
		dpkg-deb -x "$deb" . || die "cannot unpack $deb"
		rm "$deb"
	done
}

# Set $dir to the folder $1 of the cache. Unless that is complete, the remaining arguments are a
# command that fills it, and that runs in it. Other callers wait meanwhile.
cache() {
	mkdir -p "$(dirname "$LPNS_CACHE/$1")"
	dir=$(cd "$LPNS_CACHE" && pwd)/$1
	shift
	exec 9>"$dir.lock"
	flock 9
	[ ! -e "$dir/ready" ] || return 0
	rm -rf "$dir"
	mkdir "$dir"
	cd "$dir" || exit
	say "$dir is not cached yet; refreshing the package lists to fetch it"
	"$@"
	rm -rf apt
	touch ready
}
