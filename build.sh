#!/usr/bin/env bash
# Sets up and runs everything. See docs/development.md.
set -euo pipefail
cd "$(dirname "$0")"

usage() {
  cat <<'END'
Usage: ./build.sh [VERB]

  (none)        install dependencies and compile
  demo          run a gateway with a simulated sensor and the embedded broker
  test          lint, type check and test; further arguments go to tap
  test-install  install from npm pack and from a git URL, and run the main job
  torture       200 kills and 100 power cuts under load; needs root
  bench         measure beside Node-RED; further arguments choose sections
  docs          rewrite the option tables in docs/ from the declarations
END
}

check_node() {
  local supported='const [a, b] = process.versions.node.split(".").map(Number);
    process.exit((a === 20 && b >= 19) || (a === 22 && b >= 13) || a >= 24 ? 0 : 1)'
  if ! command -v node >/dev/null || ! node -e "$supported"; then
    echo "Tidegate needs Node 20.19, 22.13, 24 or a later release of one of those." >&2
    exit 1
  fi
}

STAMP=node_modules/.tidegate-installed

install_packages() {
  echo "Installing npm packages" >&2
  # Every native addon ships prebuilt, so no package needs to run a script. The other flags undo what an outer
  # "npm install --global" or "npm pack --dry-run" passes down.
  npm ci --ignore-scripts --no-audit --no-fund --include=dev --global=false --dry-run=false --prefix "$PWD" >&2
  cksum <package-lock.json >"$STAMP"
}

build() {
  check_node
  [ "$(cat "$STAMP" 2>/dev/null)" = "$(cksum <package-lock.json)" ] || install_packages
  npm run --silent build >&2
}

# Each argument is COMMAND:PACKAGE. Installs the Debian packages whose commands are missing.
need() {
  local pair missing=() sudo=()
  for pair in "$@"; do
    PATH=$PATH:/usr/sbin:/sbin command -v "${pair%%:*}" >/dev/null || missing+=("${pair#*:}")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  echo "Installing Debian packages: ${missing[*]}" >&2
  if ! command -v apt-get >/dev/null; then
    echo "There is no apt-get here. Install them another way, and run this again." >&2
    exit 1
  fi
  [ "$(id -u)" = 0 ] || sudo=(sudo)
  "${sudo[@]}" apt-get update -qq >&2
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

TEST_TOOLS=(mosquitto:mosquitto mosquitto_sub:mosquitto-clients openssl:openssl git:git ip:iproute2 mkfs.ext4:e2fsprogs)

verb=${1:-build}
[ $# -eq 0 ] || shift
case $verb in
build) build ;;
prepare)
  # npm runs this before packing, and when installing from git.
  [ -x node_modules/.bin/tsc ] || install_packages
  npm run --silent build >&2
  ;;
demo)
  build
  exec dist/cli/main.js demo "$@"
  ;;
test)
  need "${TEST_TOOLS[@]}"
  # Compiling is the type check.
  build
  npx eslint .
  npx prettier --log-level warn --check src test
  npx tap "$@"
  ;;
torture)
  need "${TEST_TOOLS[@]}"
  build
  exec node test/torture/run.js
  ;;
bench)
  need "${TEST_TOOLS[@]}"
  build
  exec node test/bench/run.js "$@"
  ;;
test-install)
  need "${TEST_TOOLS[@]}"
  build
  exec npx tap --timeout 900 test/install/install.js
  ;;
docs)
  build
  node test/support/option-tables.js
  ;;
help | -h | --help) usage ;;
*)
  usage >&2
  exit 2
  ;;
esac
