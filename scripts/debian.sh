# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Gives other scripts the packages of Debian 12 or 13, whichever of them this machine runs,
# without changing the machine. Source it after lib.sh; do not run it.

# Print the mirror that apt uses for the archive with the label $1, or nothing.
known_mirror() {
	# shellcheck disable=SC2016 # apt fills the field in
	apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' "Label: $1" |
		awk '!/^cdrom:/ && !found++'
}

# Print the mirror of Debian's main archive, or fail. apt knows one only by its package lists.
debian_mirror() {
	known_mirror Debian | grep . && return
	refresh_package_lists
	known_mirror Debian | grep .
}

# From here on, have apt use sources and package lists of its own, in the folder "apt". They name
# the mirror that this machine already uses. $1 lists the architectures, with commas, and the other
# arguments are suites. A security suite is left out if the machine uses no security archive.
use_suites() {
	local main mirror suite keyring=/usr/share/keyrings/debian-archive-keyring.gpg

	main=$(debian_mirror) || die "apt knows no mirror of Debian's archive; add one to its sources"
	mkdir -p apt/lists/partial apt/empty
	touch apt/status
	for suite in "${@:2}"; do
		mirror=$main
		[[ $suite != *-security ]] || mirror=$(known_mirror Debian-Security)
		[ -z "$mirror" ] ||
			echo "deb [arch=$1 target=Packages signed-by=$keyring] $mirror $suite main"
	done >apt/sources.list
	# The machine's settings, such as its proxy, still apply. Its hooks and pins must not.
	cat >apt/apt.conf <<-END
		#clear APT::Update;
		#clear APT::Architectures;
		APT::Architectures "$1";
		APT::Default-Release "";
		APT::Sandbox::User "$(id -un)";
		Dir::Cache "$PWD/apt";
		Dir::Etc::Preferences "$PWD/apt/empty/preferences";
		Dir::Etc::PreferencesParts "$PWD/apt/empty";
		Dir::Etc::SourceList "$PWD/apt/sources.list";
		Dir::Etc::SourceParts "$PWD/apt/empty";
		Dir::State::Lists "$PWD/apt/lists";
		Dir::State::Status "$PWD/apt/status";
	END
	apt_options=(-c "$PWD/apt/apt.conf")
	apt-get "${apt_options[@]}" update -qq --error-on=any >&2 ||
		die "cannot get the package lists of ${*:2} from this machine's mirrors of Debian"
}

use_debian_12() {
	use_suites "$1" bookworm bookworm-security
}

use_debian_13() {
	use_suites "$1" trixie trixie-backports
}

# Unpack packages, with all that they depend on, into the current folder.
unpack_with_dependencies() {
	local names

	names=$(apt-get "${apt_options[@]}" install --simulate --no-install-recommends "$@" |
		awk '$1 == "Inst" { print $2 }') || die "apt cannot resolve the dependencies of $*"
	# shellcheck disable=SC2086 # one word for each package
	unpack $names
}

# A release's programs need its C library. Replace each program in the folders $2... by a script
# that runs it with the loader and the libraries that are unpacked in $1.
bind_to_libraries() {
	local libraries=$1/usr/lib/x86_64-linux-gnu program

	shift
	find "$@" -type f -executable ! -name '*.so*' ! -name '*.elf' | while read -r program; do
		cmp -s -n 4 "$program" <(printf '\177ELF') || continue
		mv "$program" "$program.elf"
		cat >"$program" <<-END
			#!/bin/sh
			exec "$libraries/ld-linux-x86-64.so.2" --library-path "$libraries" \\
				--argv0 "\$0" "$program.elf" "\$@"
		END
		chmod +x "$program"
	done
}
