#!/usr/bin/env bash
# Sets up and runs everything. See docs/development.md.
set -euo pipefail
cd "$(dirname "$0")"
PATH=$PATH:/usr/sbin:/sbin:$PWD/.cache/bin

usage() {
  cat <<'END'
Usage: ./build.sh [VERB]

  (none)        install dependencies and compile
  demo          run a gateway with a simulated sensor and the embedded broker
  test          lint, type check and test; further arguments go to tap
  test-install  install from npm pack and from a git URL, and run the main job
  torture       200 kills and 100 power cuts under load; needs root
  bench         measure beside Node-RED; further arguments choose sections
  deb [ARCH]    make Debian packages in out/: arm64, amd64 or both
  image         make the SD image in out/; needs root
  test-deb      install, upgrade and run the package under systemd; needs root
  test-image    boot that image in QEMU, making it first if there is none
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

set_up() {
  check_node
  [ "$(cat "$STAMP" 2>/dev/null)" = "$(cksum <package-lock.json)" ] || install_packages
}

build() {
  set_up
  build_epoll
  npm run --silent build >&2
}

# Only the sysfs GPIO driver needs it, so a machine with no compiler or no Node headers goes without.
build_epoll() {
  local headers
  headers=$(node -p 'path.join(process.execPath, "../../include/node")')
  if [ ! -d node_modules/epoll ] || [ ! -d "$headers" ] || ! command -v g++ >/dev/null; then return 0; fi
  node -e 'require("epoll")' 2>/dev/null || image/epoll.sh g++ "$headers" node_modules || true
}

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo --preserve-env env PATH="$PATH" "$@"; fi
}

make_debs() {
  local arch triplet
  for arch in "$@"; do
    triplet=$([ "$arch" = amd64 ] && echo x86_64 || echo aarch64)-linux-gnu
    if [ "$arch" = "$(dpkg --print-architecture)" ]; then need g++:g++; else need "$triplet-g++:g++-${triplet//_/-}"; fi
    image/deb.sh "$arch"
  done
}

make_image() {
  need mmdebstrap:mmdebstrap mcopy:mtools mkfs.vfat:dosfstools mke2fs:e2fsprogs sfdisk:fdisk xz:xz-utils \
    /usr/share/keyrings/debian-archive-keyring.gpg:debian-archive-keyring
  [ "$(uname -m)" = aarch64 ] || need qemu-aarch64-static:qemu-user-static
  local base version
  base=.cache/image/base-$(cksum <image/base.sh | cut -d ' ' -f 1).tar
  version=$(node -p 'require("./package.json").version')
  mkdir -p .cache/image
  make_debs arm64
  [ -e "$base" ] || as_root image/arm64.sh image/base.sh "$base"
  as_root image/arm64.sh image/card.sh "$base" "out/tidegate_${version}_arm64.deb" "out/tidegate-$version.img.xz"
}

# Each argument is COMMAND:PACKAGE or /FILE:PACKAGE. Installs the Debian packages whose commands are missing.
need() {
  local pair missing=()
  for pair in "$@"; do
    command -v "${pair%%:*}" >/dev/null || [[ $pair = /* && -e ${pair%%:*} ]] || missing+=("${pair#*:}")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  echo "Installing Debian packages: ${missing[*]}" >&2
  if ! command -v apt-get >/dev/null; then
    echo "There is no apt-get here. Install them another way, and run this again." >&2
    exit 1
  fi
  as_root apt-get update -qq >&2
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

# Installing its package would start a Prometheus server, so the one program is taken out of it.
need_promtool() {
  ! command -v promtool >/dev/null || return 0
  echo "Unpacking promtool from Debian's prometheus package" >&2
  mkdir -p .cache/bin
  (
    cd .cache/bin
    apt-get download -qq prometheus 2>/dev/null || { as_root apt-get update -qq && apt-get download -qq prometheus; } >&2
    dpkg-deb --fsys-tarfile prometheus_*.deb | tar -x --strip-components=3 ./usr/bin/promtool
    rm prometheus_*.deb
  )
}

PYTHON=/usr/lib/python3/dist-packages
TEST_TOOLS=(mosquitto:mosquitto mosquitto_sub:mosquitto-clients openssl:openssl git:git ip:iproute2 mkfs.ext4:e2fsprogs
  g++:g++ systemd-analyze:systemd socat:socat tshark:tshark nft:nftables turnserver:coturn curl:curl
  chromium:chromium /usr/share/fonts/truetype/dejavu/DejaVuSans.ttf:fonts-dejavu-core
  $PYTHON/pymodbus:python3-pymodbus $PYTHON/serial_asyncio:python3-serial-asyncio $PYTHON/jinja2:python3-jinja2)

verb=${1:-build}
[ $# -eq 0 ] || shift
case $verb in
build) build ;;
prepare)
  # npm runs this before packing, and when installing from git.
  if [[ $PWD = */git-clone* && ${npm_config_global_prefix:-}/lib/node_modules/tidegate -ef $PWD ]]; then
    echo "npm has linked to a temporary clone, which it will delete. Add --install-links to the command." >&2
    exit 1
  fi
  [ -x node_modules/.bin/tsc ] || install_packages
  npm run --silent build >&2
  ;;
demo)
  build
  exec dist/cli/main.js demo "$@"
  ;;
test)
  need "${TEST_TOOLS[@]}"
  need_promtool
  set_up
  # These end too soon for inlining to repay its cost, and make much garbage.
  tool() { node --no-turbo-inlining --max-semi-space-size=64 "node_modules/.bin/$1" "${@:2}"; }
  tool eslint . &
  # Compiling is the type check.
  build
  tool prettier --log-level warn --check src test
  wait $!
  # Options need tap's own command, which is slower.
  if [[ " $*" = *" -"* ]]; then npx tap "$@"; else node test/run.js "$@"; fi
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
deb)
  build
  [ $# -gt 0 ] || set -- arm64 amd64
  make_debs "$@"
  ;;
image)
  build
  make_image
  ;;
test-deb)
  need "${TEST_TOOLS[@]}" mmdebstrap:mmdebstrap systemd-nspawn:systemd-container
  build
  make_debs "$(dpkg --print-architecture)"
  as_root node test/image/deb.js
  ;;
test-image)
  need "${TEST_TOOLS[@]}" qemu-system-aarch64:qemu-system-arm mcopy:mtools xz:xz-utils
  build
  compgen -G 'out/tidegate-*.img.xz' >/dev/null || make_image
  exec node test/image/image.js "$@"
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
