#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# List the releases of a kernel series, such as 6.12, that a package list offers in full,
# newest first. The list comes on standard input, as "apt-cache dumpavail" prints it.
# Each line of output names these packages, the last two only where the image lacks the modules:
#
#   image   headers   common headers   kbuild   [modules   base]
#
# The meta-packages cannot name the release. Debian publishes the headers and an unsigned
# image first, and the signed image and the meta-packages some time later. In between, the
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
			release = substr(headers, length("linux-headers-") + 1)
			base = "linux-base-" release
			modules = "linux-modules-" release
			# Newer kernels come in parts, and their linux-image package is empty.
			if (index(depends[headers], base)) {
				if (!(base in depends && modules in depends))
					continue
				image = "linux-binary-" release
				unsigned = "linux-binary-unsigned-" release
				parts = " " modules " " base
			} else {
				image = "linux-image-" release
				unsigned = image "-unsigned"
				parts = ""
			}
			if (!(image in depends))
				image = unsigned
			common = dependency(headers, "-common$")
			kbuild = dependency(headers, "^linux-kbuild-")
			if (image in depends && common && kbuild)
				print image, headers, common, kbuild parts
		}
	}' | sort --version-sort --reverse --key=2,2
