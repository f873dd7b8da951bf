# shellcheck shell=bash
# Debian roots under $work, for tools/test-platforms. All mounts live in a namespace that ends with
# the command, so none is ever in the way of a removal.
: "${work:?}"

# enter [--offline] ROOT COMMAND...
# The checkout is /src, read-only, and $work/out is /out. Offline there is only a private loopback.
enter() {
    local namespaces=(--mount --pid --fork --kill-child) network=:
    if [[ $1 == --offline ]]; then
        namespaces+=(--net)
        network="ip link set lo up"
        shift
    fi
    # shellcheck disable=SC2016 # the inner shell expands these
    unshare "${namespaces[@]}" bash -euc "$network"'
        root=$1 out=$2; shift 2
        mkdir -p "$root/src" "$root/out" "$out"
        mount --bind "$root" "$root"
        mount -o bind,ro . "$root/src"
        mount --bind "$out" "$root/out"
        mount -t proc proc "$root/proc"
        mount -t tmpfs tmpfs "$root/dev/shm"
        mount -t devpts -o newinstance,ptmxmode=0666,gid=5,mode=0620 devpts "$root/dev/pts"
        ln -sf pts/ptmx "$root/dev/ptmx"
        chroot "$root" env -i PATH=/usr/local/bin:/usr/sbin:/usr/bin HOME=/root LANG=C.UTF-8 \
            DEBIAN_FRONTEND=noninteractive "$@"' - "$work/$1" "$work/out" "${@:2}"
}

remove_root() {
    rm -rf --one-file-system "${work:?}/${1:?}"
}

# base_root RELEASE: a minimal system, from the mirror and with the proxy that apt uses here.
base_root() {
    local root=$work/base-$1 mirror
    if [[ ! -d $root ]]; then
        # shellcheck disable=SC2016 # the parentheses are apt's
        mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
        remove_root "base-$1.part"
        mkdir -p "$work/cache/$1"
        unshare --mount eatmydata debootstrap --variant=minbase --include=eatmydata \
            --cache-dir="$work/cache/$1" "$1" "$root.part" \
            "${mirror:?apt knows no Debian mirror; run apt-get update}" >/dev/null
        mv "$root.part" "$root"
    fi
    cp /etc/hosts /etc/resolv.conf "$root/etc"
    apt-config dump | sed -En '/^Acquire::(https?::Proxy|Check-)/p' >"$root/etc/apt/apt.conf.d/50host"
    printf '%s\n' 'APT::Install-Recommends "no";' 'Acquire::Languages "none";' 'Dpkg::Use-Pty "no";' \
        >"$root/etc/apt/apt.conf.d/50small"
}

# clean_root RELEASE NAME: a fresh copy of it.
clean_root() {
    base_root "$1"
    remove_root "$2"
    cp -a "$work/base-$1" "$work/$2"
    enter "$2" apt-get -qq update
}

# add_packages ROOT PACKAGE...
add_packages() {
    enter "$1" eatmydata apt-get -qq install -y "${@:2}" >/dev/null
}

# builder RELEASE: a root named after the release, with the compilers. It is kept for the next run.
builder() {
    [[ -d $work/$1 ]] || clean_root "$1" "$1"
    enter "$1" eatmydata /src/tools/setup package
    add_packages "$1" ninja-build clang libcmocka-dev
}
