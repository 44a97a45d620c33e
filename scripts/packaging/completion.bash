# shellcheck shell=bash
# Completes nearcast, nearcastd and nearcast-lab from what their --help says.

_nearcast() {
	local word=$2 choices

	if ((COMP_CWORD == 1)) && [[ $word != -* && $1 != *nearcastd ]]; then
		choices=$("$1" --help | sed -nE 's/^  ([a-z]+) .*/\1/p; s/^(usage:| +) lab ([a-z|]+).*/\2/p' | tr '|' ' ')
	elif [[ $word == -* && $1 == *nearcast ]] && ((COMP_CWORD > 1)); then
		choices=$("$1" "${COMP_WORDS[1]}" --help 2>/dev/null | grep -oE -- '--[a-z][a-z-]*' | sort -u)
	elif [[ $word == -* ]]; then
		choices=$("$1" --help | grep -oE -- '--[a-z][a-z0-9-]*' | sort -u)
	fi
	mapfile -t COMPREPLY < <(compgen -W "${choices-}" -- "$word")
}

complete -o default -F _nearcast nearcast nearcastd nearcast-lab
