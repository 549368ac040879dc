#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Put promtool into the cache and print its path. Installing its package would
# start a Prometheus server.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

dir=$LPNS_CACHE/promtool
if [ ! -e "$dir/ready" ]; then
	rm -rf "$dir"
	mkdir -p "$dir"
	cd "$dir"
	refresh_package_lists
	unpack prometheus
	touch ready
fi
echo "$dir/usr/bin/promtool"
