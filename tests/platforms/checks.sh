# shellcheck shell=bash
# What the scripts here share. Any command that fails ends the script, and is named.
set -Eeuo pipefail
trap 'echo "FAILED at $0:$LINENO: $BASH_COMMAND" >&2' ERR

# eventually COMMAND...: waits up to two minutes for it to succeed.
eventually() {
    local deadline=$((SECONDS + 120))
    until "$@" >/dev/null 2>&1; do
        ((SECONDS < deadline)) || { "$@"; return; }
        sleep 0.3
    done
}

not() {
    ! "$@"
}

# reads_device MBGATE [OPTION]...: from mbsim's plain device at address 2.
reads_device() {
    [[ $("$@" --unit 2 --json holding 5 2) == *'[2005, 2006]'* ]]
}
