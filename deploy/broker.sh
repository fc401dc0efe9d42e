#!/usr/bin/env bash
# Sets up the operator's Mosquitto in FOLDER, and keeps its logins. See docs/guides/deploy.md.
#
# Usage: deploy/broker.sh init FOLDER HOST...    settings, and a certificate for these hosts
#        deploy/broker.sh add FOLDER NAME OUT    a login, whose files go into the folder OUT
#        deploy/broker.sh add-aggregator FOLDER NAME OUT    the same, for an aggregator
#        deploy/broker.sh remove FOLDER NAME
#
# NAME is a household's, or "operator". LISTEN (127.0.0.1) and PORT (8883) say where init listens.
set -euo pipefail
umask 077
export LC_ALL=C

templates=$(cd "$(dirname "$0")/mosquitto" && pwd)
DAYS=3650

fail() {
    echo "Error: $1" >&2
    exit 2
}

usage() {
    sed -n '2,/^set /s/^# \?//p' "$0"
}

is_address() {
    [[ $1 =~ ^[0-9]{1,3}(\.[0-9]{1,3}){3}$ || $1 =~ ^[0-9a-fA-F]*:[0-9a-fA-F:]+$ ]]
}

# The authority's key is thrown away, so that no one can ever make a second certificate with it.
make_certificates() {
    local host names=''
    local request=(openssl req -config /dev/null -x509 -days "$DAYS" -noenc)
    request+=(-newkey ec -pkeyopt ec_paramgen_curve:P-256 -addext subjectKeyIdentifier=hash)
    for host; do
        [[ $host =~ ^[A-Za-z0-9][A-Za-z0-9.-]*$ ]] || is_address "$host" ||
            fail "$host: give a host name or an IP address."
        if is_address "$host"; then names+=,IP:$host; else names+=,DNS:$host; fi
    done
    {
        "${request[@]}" -subj "/CN=valleyfill authority" \
            -keyout "$scratch/ca.key" -out "$scratch/new/ca.crt" \
            -addext basicConstraints=critical,CA:true -addext keyUsage=critical,keyCertSign &&
            "${request[@]}" -subj "/CN=valleyfill broker" \
                -CA "$scratch/new/ca.crt" -CAkey "$scratch/ca.key" \
                -keyout "$scratch/new/server.key" -out "$scratch/new/server.crt" \
                -addext "subjectAltName=${names#,}" -addext extendedKeyUsage=serverAuth \
                -addext authorityKeyIdentifier=keyid
    } 2>"$scratch/log" || fail "OpenSSL 3 made no certificate: $(tail -n 3 "$scratch/log")"
}

init() {
    local listen=${LISTEN:-127.0.0.1} port=${PORT:-8883}
    [ -z "$(ls -A "$folder" 2>/dev/null)" ] || fail "$folder: it is not empty. Name a new folder."
    is_address "$listen" || fail "LISTEN=$listen: give an IP address, such as 0.0.0.0."
    [[ $port =~ ^[1-9][0-9]{0,4}$ && $port -lt 65536 ]] || fail "PORT=$port: give 1 to 65535."
    mkdir "$scratch/new"
    make_certificates "$@"
    sed "s/^listener .*/listener $port $listen/" "$templates/mosquitto.conf" \
        >"$scratch/new/mosquitto.conf"
    cp "$templates/access" "$scratch/new"
    touch "$scratch/new/passwords"
    mkdir -p "$folder"
    cp "$scratch"/new/* "$folder"
    if [ "$EUID" = 0 ] && id mosquitto &>/dev/null; then # started by root, it becomes this user
        chown mosquitto: "$folder"/*
        chgrp mosquitto "$folder"
        chmod 750 "$folder"
    fi
    echo "Made $folder, to listen on $listen port $port. Now add the operator and the households."
}

open_logins() {
    [ -w "$folder/passwords" ] || fail "$folder: cannot change its logins. Run init, or use sudo."
    [[ $1 =~ ^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$ ]] ||
        fail "$1: a name is 1 to 64 letters, digits, '_' or '-', beginning with a letter or digit."
    exec 9<"$folder"
    flock 9
}

# Takes one of the folder's files anew on standard input, and puts it in place whole.
replace() {
    cp -p "$folder/$1" "$folder/$1.new"
    cat >"$folder/$1.new"
    mv "$folder/$1.new" "$folder/$1"
}

add() {
    local name=$1 out=$2 password
    open_logins "$name"
    ! grep -q "^$name:" "$folder/passwords" || fail "$name has a login. Remove it first."
    [ ! -e "$out/broker-password" ] || fail "$out: it holds a login. Name another folder."
    password=$(openssl rand -hex 24)
    echo "$name:$password" >"$scratch/login" # as an argument, every user could see it
    mosquitto_passwd -U "$scratch/login"
    mkdir -p "$out"
    echo "$password" >"$out/broker-password"
    cp "$folder/ca.crt" "$out/broker-ca.crt"
    cat "$folder/passwords" "$scratch/login" | replace passwords
    echo "Give $name the files in $out, and reload the broker."
}

# These rules go by name. As patterns, they would let any household send a total.
add_aggregator() {
    local name=$1 prefix
    open_logins "$name"
    [ "$name" != operator ] || fail "operator: that is the operator's login. Choose another name."
    prefix=$(sed -n 's|^pattern read \(.*\)/via/+/operator$|\1|p' "$folder/access")
    [ -n "$prefix" ] ||
        fail "$folder/access: it is from before aggregators. Copy $templates/access over it."
    add "$@"
    cat "$folder/access" - <<RULES | replace access
# aggregator $name
user $name
topic read $prefix/via/$name/#
topic write $prefix/via/$name/operator
topic write $prefix/total/$name
topic write $prefix/census/$name
topic write $prefix/via/+/total/$name
topic write $prefix/via/+/census/$name
# end of $name
RULES
}

remove() {
    open_logins "$1"
    grep -q "^$1:" "$folder/passwords" || fail "$1 has no login in $folder. Check the name."
    sed "/^$1:/d" "$folder/passwords" | replace passwords
    sed "/^# aggregator $1\$/,/^# end of $1\$/d" "$folder/access" | replace access
    echo "Removed $1. Reload the broker."
}

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
folder=${2:-}
case ${1:-}:$# in
-h:* | --help:*) usage ;;
init:[12]) fail "give the folder, and the host name by which households will reach the broker." ;;
init:*) init "${@:3}" ;;
add:4) add "$3" "$4" ;;
add-aggregator:4) add_aggregator "$3" "$4" ;;
remove:3) remove "$3" ;;
*) usage >&2 && exit 2 ;;
esac
