# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Bash completion for lpnsctl. The choices come from its --help: commands and options from the
# lines that start with "lpnsctl", and keys from the indented KEY=VALUE lines. The names of objects
# come from its "list" commands.

_lpnsctl_names() {
	"${COMP_WORDS[0]}" "$1" list 2>/dev/null |
		awk 'NR == 1 { named = $2 == "NAME"; next } { print $1 } named && $2 != "-" { print $2 }'
}

_lpnsctl() {
	local word=${COMP_WORDS[COMP_CWORD]} program=${COMP_WORDS[0]}
	local topic=${COMP_WORDS[1]} verb=${COMP_WORDS[2]-} choices

	if [ "$COMP_CWORD" -eq 1 ]; then
		choices=$("$program" --help | awk '$1 == "lpnsctl" { print $2 }' | uniq)
	elif [ "${COMP_WORDS[COMP_CWORD - 1]}" = --type ]; then
		choices="latency throughput"
	elif [ "$topic" = run ] && [[ ${COMP_WORDS[COMP_CWORD - 1]} == -- ]]; then
		choices=$(compgen -c -- "$word")
	elif [[ $word == -* ]]; then
		choices=$("$program" "$topic" --help | awk -v verb="$verb" \
			'$1 == "lpnsctl" && ($3 == verb || $3 !~ /^[a-z]/)' | grep -o -- '--[a-z-]*')
	elif [ "$topic" = explain ]; then
		choices=$(_lpnsctl_names controller; _lpnsctl_names blockdev)
	elif [ "$COMP_CWORD" -eq 2 ]; then
		choices=$("$program" "$topic" --help | awk '$1 == "lpnsctl" && $3 ~ /^[a-z]/ { print $3 }')
	elif [ "$COMP_CWORD" -eq 3 ] && [[ $verb != create && $verb != add ]] && [ "$topic" != upi ]; then
		choices=$(_lpnsctl_names "$topic")
	elif [[ $verb == set || $verb == create ]] && [[ $word != /* ]]; then
		choices=$("$program" "$topic" --help | sed -n 's/^  \([^=]*=\).*/\1/p')
	fi
	mapfile -t COMPREPLY < <(compgen -W "${choices-}" -- "$word")
	[[ ${COMPREPLY[0]-} != *= ]] || compopt -o nospace 2>/dev/null || :
}

complete -o default -F _lpnsctl lpnsctl
