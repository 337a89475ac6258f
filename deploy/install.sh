#!/usr/bin/env bash
# Installs or upgrades the shipems services. It starts nothing, and keeps whatever is in /etc/shipems.
set -euo pipefail
# The services run as other users, who must be able to read the program and the ship file.
umask 022

usage() {
    cat <<'END'
Usage: deploy/install.sh [--root DIR] [--python PROGRAM | --venv DIR] [--operator]

  --root DIR        Install under DIR instead of /, and leave systemd alone.
  --python PROGRAM  Build /opt/shipems with this Python, 3.11 or later. Default: python3.
  --venv DIR        Link /opt/shipems to an environment that has shipems. Needs no network.
  --operator        Make a token with which the console can change the mode.
END
}

refuse() {
    echo "install.sh: $*" >&2
    exit 2
}

read_options() {
    root="" python=python3 venv="" operator=false
    while (($#)); do
        case $1 in
        --root=* | --python=* | --venv=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" && continue ;;
        --root | --python | --venv)
            # An unset variable after --root must not mean the real root.
            [[ -n ${2:-} && $2 != -* ]] || refuse "$1 needs a value; see --help"
            printf -v "${1#--}" %s "$2"
            shift
            ;;
        --operator) operator=true ;;
        -h | --help) usage && exit ;;
        *) refuse "unknown option $1; see --help" ;;
        esac
        shift
    done
    [[ -z $root ]] || root=$(realpath -m -- "$root")
    root=${root%/}
    [[ -z $venv ]] || venv=$(realpath -m -- "$venv")
}

check_machine() {
    [[ -n $root ]] || ((EUID == 0)) || refuse "run it with sudo, or try it out with --root DIR"
    [[ ! -e $root || -d $root ]] || refuse "$root is not a folder"
    if [[ -n $venv ]]; then
        [[ -x $venv/bin/shipems ]] || refuse "$venv has no bin/shipems; install shipems into it first"
        [[ -L $opt || ! -e $opt ]] || refuse "$opt is already installed; remove it, or leave out --venv"
        python=$venv/bin/python
    elif [[ -L $opt ]]; then
        refuse "$opt is a link to $(readlink "$opt"); give that as --venv, or remove the link"
    elif [[ -x $opt/bin/pip ]]; then
        python=$opt/bin/python
    fi
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        refuse "$python is not Python 3.11 or later; name one with --python"
    [[ -n $root ]] || check_visible
}

# A Python from pyenv, uv or conda usually lives in a home folder, which the units hide.
check_visible() {
    local place places
    places=$("$python" -I -c 'import os, sys; print(os.path.realpath(sys.base_prefix))')
    if [[ -n $venv ]]; then
        places+=$'\n'$venv$'\n'$("$python" -I -c 'import shipems; print(shipems.__path__[0])')
    fi
    while read -r place; do
        case $place in
        /home/* | /root/* | /tmp/* | /var/tmp/*)
            refuse "the services could not see $place; use the system's Python: --python /usr/bin/python3"
            ;;
        esac
    done <<<"$places"
}

install_program() {
    mkdir -p "$root/opt" "$root/usr/local/bin"
    if [[ -n $venv ]]; then
        ln -sfn "$venv" "$opt"
    else
        echo "Installing shipems into $opt"
        [[ -x $opt/bin/pip ]] || "$python" -m venv "$opt"
        "$opt/bin/python" -m pip install --quiet --disable-pip-version-check "$deploy/.."
    fi
    local link=$root/usr/local/bin/shipems
    [[ -e $link || -L $link ]] || ln -s "$opt/bin/shipems" "$link"
}

install_configuration() {
    mkdir -p "$etc"
    [[ -e $etc/shipems.conf ]] || install -m 644 "$deploy/shipems.conf" "$etc"
    # The example mission fits only the example ship, so they come together or not at all.
    if [[ ! -e $etc/ship.toml ]]; then
        local name
        draft=$(mktemp -d)
        trap 'rm -rf "$draft"' EXIT
        "$opt/bin/shipems" init "$draft" >/dev/null
        for name in mission.csv ship.toml; do
            [[ -e $etc/$name ]] || install -m 644 "$draft/$name" "$etc"
        done
    fi
    "$opt/bin/shipems" keygen "$etc/keys" >/dev/null
}

install_operator() {
    local keys=$etc/keys/operator
    [[ -e $keys ]] || "$opt/bin/shipems" keygen "$etc/keys" --client operator >/dev/null
    [[ -s $keys/token ]] ||
        (umask 077 && "$opt/bin/python" -c 'import secrets; print(secrets.token_hex(16))' >"$keys/token")
    install -D -m 644 -t "$units/shipems-console.service.d" "$deploy/operator.conf"
    echo "The operator's token is in $keys/token."
}

read_options "$@"
deploy=$(dirname "$(realpath "$0")")
opt=$root/opt/shipems etc=$root/etc/shipems units=$root/etc/systemd/system
check_machine
install_program
install_configuration
install -D -m 644 -t "$units" "$deploy"/shipems-*.service
if $operator; then install_operator; fi
if [[ -z $root && -d /run/systemd/system ]]; then systemctl daemon-reload; fi

cat <<END
Installed. The ship is $etc/ship.toml, and the flags are in $etc/shipems.conf.
To try it on a simulated plant:  systemctl start shipems-controller shipems-console shipems-plant
To run it from every boot:       systemctl enable --now shipems-controller shipems-console shipems-bridge
If it was already running:       systemctl try-restart 'shipems-*'
END
