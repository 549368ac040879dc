#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Every linter and type checker. All of them run, and any finding fails.
set -uo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"
cd "$(dirname "$0")/.." || exit
unset MAKEFLAGS MFLAGS MAKELEVEL LPNS_BUILD
python=/usr/bin/python3
failed=()

# A check passes only if it succeeds and prints nothing.
check() {
	local name=$1 output

	shift
	say "lint: $name"
	if ! output=$("$@" 2>&1) || [ -n "$output" ]; then
		echo "$output"
		failed+=("$name")
	fi
}

sources() {
	find .ci Documentation drivers include packaging scripts tests tools -type f \( "$@" \) | sort
}

# Warnings appear only when a file is compiled, so start from nothing. The tests then use these
# same builds.
build_module() {
	rm -rf "build/$1"
	scripts/build-module.sh "$1" >/dev/null
}

# The tests build the module with all the options off.
build_without_options() {
	local option

	for option in UPI MIGRATION PROFILE; do
		scripts/build-module.sh 6.12 "CONFIG_LPNS_$option=n" >/dev/null || return
	done
}

# A probe with a mistake in it answers no on every kernel, and the build may not notice. The newest
# kernel has each interface that is probed for, but for one that has come and gone, and one that
# Debian's later kernels are built without.
unanswered_probes() {
	local name kernel

	while read -r name; do
		case $name in
		BDEV_HANDLE) continue ;;
		IOVA_BITMAP) kernel=6.1 ;;
		*) kernel=newest ;;
		esac
		grep -qw "LPNS_HAVE_$name" "build/$kernel/probed.h" ||
			echo "the probe $name in include/lpns/probes.h fails on the kernel $kernel"
	done < <(sed -n 's/^#ifdef PROBE_//p' include/lpns/probes.h)
}

# The style is the kernel's, but for checks that do not fit user space or log messages.
checkpatch() {
	perl "$debug/build/scripts/checkpatch.pl" --no-tree --terse --show-types --file --strict \
		--ignore BIT_MACRO,CAMELCASE,LONG_LINE_STRING,MACRO_ARG_REUSE,PREFER_KERNEL_TYPES \
		"$@" | sed '/^total: 0 errors, 0 warnings, 0 checks/d'
}

# checkpatch takes minutes over all files, so each core gets a share of them.
checkpatch_all() {
	local share=$((($# + $(nproc) - 1) / $(nproc))) first pids=() pid status=0

	for ((first = 1; first <= $#; first += share)); do
		checkpatch "${@:first:share}" &
		pids+=($!)
	done
	for pid in "${pids[@]}"; do
		wait "$pid" || status=1
	done
	return "$status"
}

# sparse 0.6.4 cannot follow some of the kernel's own headers; findings in ours count.
sparse_module() {
	local status=0

	scripts/build-module.sh 6.1 C=2 >/dev/null 2>build/sparse.log || status=$?
	grep -v -e "^$LPNS_CACHE" -e 'note: in included file' build/sparse.log
	return "$status"
}

prepare_stock_kernels() {
	local name

	for name in 6.12 6.1 newest; do
		scripts/kernel/prepare.sh "$name" >/dev/null || return
	done
}

# Downloading and unpacking leave the cores mostly idle, so the debug kernel is built meanwhile.
prepare_stock_kernels &
debug=$(scripts/kernel/prepare.sh debug)
status=$?
wait $! && [ "$status" -eq 0 ] || exit
mapfile -t c < <(sources -name '*.[chS]' ! -name '*.mod.c' ! -name compat.h ! -name trace.h \
	! -name kernel.h ! -name shim.h ! -name field.c ! -name 'settings.[ch]')
c+=(tools/lib/trace.h)
mapfile -t shell < <(sources -name '*.sh' -o -name '*.bash' -o -name run)

check checkpatch checkpatch_all "${c[@]}"
check "checkpatch, compat.h" checkpatch \
	--ignore MACRO_ARG_UNUSED include/lpns/compat.h
check "checkpatch, trace.h" checkpatch \
	--ignore OPEN_ENDED_LINE,PARENTHESIS_ALIGNMENT include/lpns/trace.h
# The macros in these stand for the rows of tables, and each takes the columns that it needs.
check "checkpatch, settings" checkpatch --ignore COMPLEX_MACRO,MACRO_ARG_UNUSED,TRAILING_SEMICOLON \
	include/lpns/settings.h drivers/lpns/qos/settings.c tools/ctl/field.c
# These stand in for the kernel's macros, and so take arguments that they have no use for.
check "checkpatch, shims" checkpatch --ignore IS_ENABLED_CONFIG,MACRO_ARG_PRECEDENCE,MACRO_ARG_UNUSED \
	tools/shim/kernel.h tests/fuzz/shim.h
for name in 6.1 6.12 newest debug; do
	check "W=1 on $name" build_module "$name"
done
check "W=1 without each option" build_without_options
check probes unanswered_probes
check sparse sparse_module
check "tools with -Werror" make -s -B -j"$(nproc)" CFLAGS="-O2 -g -Werror" test-tools
check layers "$python" scripts/layers.py build/debug build/obj
check shellcheck shellcheck -x "${shell[@]}"
check flake8 "$python" -m flake8
check mypy "$python" -m mypy --no-error-summary scripts
check sphinx make -s docs

[ ${#failed[@]} -eq 0 ] || die "lint failed: ${failed[*]}"
