# Shared by the scripts in this folder.

CACHE=${XDG_CACHE_HOME:-$HOME/.cache}/auc-worker
NO_ENGINE=69 # with-engine's exit status when the command never ran

apt_get() {
    [[ ${apt_is_current:-} ]] || apt-get -qq update
    apt_is_current=yes
    DEBIAN_FRONTEND=noninteractive apt-get -qq --yes --no-install-recommends "$@" >/dev/null
}

# need COMMAND PACKAGE: install the package unless the command is there.
need() {
    command -v "$1" >/dev/null || apt_get install "$2"
}

# cached NAME FUNCTION: have the function fill the folder $CACHE/NAME, unless it did so before.
cached() {
    [[ -d $CACHE/$1 ]] && return
    echo "Preparing $CACHE/$1, once"
    rm -rf "${CACHE:?}/$1.partial"
    mkdir -p "$CACHE/$1.partial"
    "$2" "$CACHE/$1.partial"
    mv "$CACHE/$1.partial" "$CACHE/$1"
}
