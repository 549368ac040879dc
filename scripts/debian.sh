# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Gives other scripts the packages of Debian 13 and its backports, on Debian 12 and 13 alike,
# without changing the machine. Source it after lib.sh; do not run it.

debian_mirror() {
	# shellcheck disable=SC2016 # apt fills the field in
	apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' |
		awk '!/^cdrom:/ && !found++'
}

# From here on, have apt use sources and package lists of its own, in the folder "apt". They name
# the mirror that this machine already uses. The argument lists the architectures, with commas.
use_debian_13() {
	local mirror suite keyring=/usr/share/keyrings/debian-archive-keyring.gpg

	[ -n "$(debian_mirror)" ] || refresh_package_lists
	mirror=$(debian_mirror)
	[ -n "$mirror" ] || die "apt knows no mirror of Debian's archive; add one to its sources"

	mkdir -p apt/lists/partial apt/empty
	touch apt/status
	for suite in trixie trixie-backports; do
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
		die "cannot get the package lists of Debian 13 and its backports from $mirror"
}

# Unpack packages, with all that they depend on, into the current folder.
unpack_with_dependencies() {
	local names

	names=$(apt-get "${apt_options[@]}" install --simulate --no-install-recommends "$@" |
		awk '$1 == "Inst" { print $2 }') || die "apt cannot resolve the dependencies of $*"
	# shellcheck disable=SC2086 # one word for each package
	unpack $names
}

# Debian 13's programs need its C library. Replace each program in the folders $2... by a script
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
