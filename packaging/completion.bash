# shellcheck shell=bash
# Completion for mbgate. Commands and options are taken from its own --help.

_mbgate_offer() {
    mapfile -t -O "${#COMPREPLY[@]}" COMPREPLY < <(compgen "$@" -- "$current")
}

_mbgate_options() {
    "$program" "$command" --help 2>/dev/null | sed '/^Example/,$d' |
        grep -oE -- '(^| |\[)(--[a-z][a-z-]*|-[a-zA-Z]\b)' | tr -d ' [' | sort -u
}

_mbgate() {
    local program=${1/#\~/$HOME} current=$2 previous=$3 command=${COMP_WORDS[1]} words=
    COMPREPLY=()
    if ((COMP_CWORD == 1)); then
        words=$("$program" --help 2>/dev/null | sed -n 's/^  \([a-z][a-z]*\) .*/\1/p')
        _mbgate_offer -W "$words --help --version"
        return
    fi
    if [[ $current == -* ]]; then
        _mbgate_offer -W "$(_mbgate_options)"
        return
    fi

    case $command:$previous in
    *:-c | *:--config | *:--control | *:--pcap | *:--device | mbusd:-[LpyY])
        compopt -o filenames 2>/dev/null
        _mbgate_offer -f
        ;;
    *:--profile)
        words="chint-dtsu666-h eastron-sdm72 eastron-sdm120 eastron-sdm630 fronius-meter"
        words+=" gavazzi-em24 remote-io-6x6 solar-mailbox sunspec-meter wattnode"
        words+=" weg-cfw09 weg-wecc300 yaskawa-a1000"
        [[ $current != *[./]* ]] || compopt -o default 2>/dev/null
        ;;
    read:-w | read:--watch) words="500ms 1s 2s 10s" ;;
    *:--baud | mbusd:-s) words="1200 2400 4800 9600 19200 38400 57600 115200" ;;
    *:--format | mbusd:-m) words="8N1 8E1 8O1 8N2 7E1" ;;
    run:--direction | read:--direction | write:--direction | import:--direction) words="auto kernel rts" ;;
    run:--timeout) words="learnt auto" ;;
    scan:--direction) words="auto kernel rts gpio" ;;
    *:--direction-polarity) words="high low" ;;
    *:--log-level) words="error warning info debug" ;;
    run:--protocol | scan:--protocol)
        words="rtu ascii iso1745 tcp udp rtu-over-tcp rtu-over-udp ascii-over-tcp solarman"
        ;;
    *:--protocol) words="rtu ascii iso1745" ;;
    setup:--user) _mbgate_offer -u ;;
    *:--word-order | *:--byte-order) words="high-first low-first" ;;
    *:--numbering) words="wire from-1 modicon modicon-0" ;;
    *:--join) words="all none" ;;
    *:--text-scales) words="divide multiply ignore" ;;
    *:--limits) words="raw scaled" ;;
    *:--access) words="read-write read-only" ;;
    *:--table) words="coil discrete holding input" ;;
    *:--type | read:-t | write:-t | import:-t)
        words="uint16 int16 uint32 int32 uint64 int64 float32 float64 bool text"
        ;;
    import:[!-]* | import:--writable) compopt -o default 2>/dev/null ;;
    read:[!-]*) words="coil discrete holding input" ;;
    write:[!-]*) words="coil holding" ;;
    esac
    _mbgate_offer -W "$words"
}

complete -F _mbgate mbgate
