#!/usr/bin/env bash
# Fills the volumes of compose.yaml, which are folders of the working one. What exists is kept.
#
# Usage: setup.sh BROKER_HOST HOUSEHOLD...
set -euo pipefail

here=$(dirname "$0")
host=$1
shift

[ -e broker/mosquitto.conf ] || "$here/../broker.sh" init broker "$host" localhost 127.0.0.1
for name in operator "$@"; do
    [ -e "$name/broker-password" ] || "$here/../broker.sh" add broker "$name" "$name"
done
[ -e operator/operator.key ] || emc keys new operator/operator.key
for name; do
    cp operator/operator.pub "$name"
    [ -e "$name/emc.toml" ] ||
        sed "s/@NAME@/$name/; s/@BROKER@/$host:$PORT/" "$here/home.toml" >"$name/emc.toml"
done
