#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# List the releases of a kernel series, such as 6.12, that a package list offers in full,
# newest first. The list comes on standard input, as "apt-cache dumpavail" prints it.
# Each line of output names four packages:
#
#   image   headers   common headers   kbuild
#
# The meta-packages are of no use here. Debian publishes the headers and an unsigned image
# first, and the signed image and the meta-packages some time later. In between, the
# meta-packages name headers that have already left the archive.
set -euo pipefail
series=${1:?usage: apt-cache dumpavail | $0 SERIES}

awk -v series="${series//./[.]}" '
	# The first dependency of a package that matches a pattern, if the list has it.
	function dependency(package, pattern,    words, count, i) {
		count = split(depends[package], words, /[ ,]+/)
		for (i = 1; i <= count; i++)
			if (words[i] ~ pattern && words[i] in depends)
				return words[i]
		return ""
	}

	$1 == "Package:" { package = $2; depends[package] = "" }
	$1 == "Depends:" { depends[package] = $0 }

	END {
		# Other flavours have a word, such as "cloud" or "rt", before the architecture.
		for (headers in depends) {
			if (headers !~ "^linux-headers-" series "[.][0-9]+(-[0-9]+|[+][^-]+)?-amd64$")
				continue
			image = headers
			sub(/headers/, "image", image)
			if (!(image in depends))
				image = image "-unsigned"
			common = dependency(headers, "-common$")
			kbuild = dependency(headers, "^linux-kbuild-")
			if (image in depends && common && kbuild)
				print image, headers, common, kbuild
		}
	}' | sort --version-sort --reverse --key=2,2
