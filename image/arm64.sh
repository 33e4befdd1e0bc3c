#!/usr/bin/env bash
# Runs a command on a machine that can execute arm64 programs. Usage: arm64.sh COMMAND...
# Where no emulator is registered, QEMU's is, in a private mount namespace and for as long as the command runs.
set -euo pipefail
BINFMT=/proc/sys/fs/binfmt_misc
if [ "$(uname -m)" = aarch64 ] || [ -e $BINFMT/qemu-aarch64 ]; then exec unshare --mount "$@"; fi
exec unshare --mount bash -euc '
  mount -t binfmt_misc none "$0"
  [ -e "$0/qemu-aarch64" ] || grep -v "^#" /usr/lib/binfmt.d/qemu-aarch64.conf >"$0/register"
  exec "$@"' $BINFMT "$@"
