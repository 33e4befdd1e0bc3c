#!/usr/bin/env bash
# Makes out/tidegate_VERSION_ARCH.deb from dist/, with a Node of its own. Usage: deb.sh arm64|amd64
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022

NODE_VERSION=24.24.0
arch=$1
case $arch in
arm64) cpu=arm64 compiler=aarch64-linux-gnu-g++ ;;
amd64) cpu=x64 compiler=x86_64-linux-gnu-g++ ;;
*) echo "There are packages for arm64 and amd64, not for $arch." >&2 && exit 2 ;;
esac
version=$(node -p 'require("./package.json").version')

node=$PWD/.cache/node-$NODE_VERSION-$cpu
if [ ! -d "$node" ]; then
  mkdir -p "$node.part"
  tar -xf "$node.part/$(npm pack --silent --pack-destination "$node.part" "node-linux-$cpu@$NODE_VERSION")" -C "$node.part"
  mv "$node.part/package" "$node"
  rm -r "$node.part"
fi

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
chmod 755 "$stage"
app=$stage/usr/lib/tidegate
mkdir -p "$app" "$stage/usr/bin" "$stage/usr/share/doc/tidegate" "$stage/DEBIAN" out
cp -r dist board package.json package-lock.json "$app"
# Without --libc, addons for this machine land in the tree as well.
npm ci --prefix "$app" --omit=dev --os=linux --cpu=$cpu --libc=glibc --ignore-scripts --no-audit --no-fund >&2
image/epoll.sh $compiler "$node/include/node" "$app/node_modules"
(
  cd "$app"
  find node_modules -path '*/prebuilds/*' -prune ! -name linux-$cpu -exec rm -r {} +
  find . -type f \( -name '*.ts' -o -name '*.map' -o -name '*.md' -o -name '*.musl.node' -o -name '*.[ch]' -o -name '*.cc' \
    -o -name '*.[ch]pp' -o -name '*package-lock.json' \) ! -iname 'licen[cs]e*' ! -iname 'copying*' -delete
  find . -xtype l -delete
  find . -type d -empty -delete
)
install -m 755 "$node/bin/node" "$app/node"

flags=$(sed -n '1s/.* node //p' dist/cli/main.js)
printf '#!/bin/sh\nexec /usr/lib/tidegate/node %s /usr/lib/tidegate/dist/cli/main.js "$@"\n' "$flags" >"$stage/usr/bin/tidegate"
chmod 755 "$stage/usr/bin/tidegate"
install -Dm 644 systemd/tidegate.service "$stage/usr/lib/systemd/system/tidegate.service"
install -Dm 644 systemd/tidegate.sysusers "$stage/usr/lib/sysusers.d/tidegate.conf"
install -Dm 644 systemd/60-tidegate.rules "$stage/usr/lib/udev/rules.d/60-tidegate.rules"
install -m 644 docs/*.md "$stage/usr/share/doc/tidegate"
install -m 644 LICENSE "$stage/usr/share/doc/tidegate/copyright"
install -m 644 "$node/LICENSE" "$stage/usr/share/doc/tidegate/copyright.node"
install -m 755 image/deb/* "$stage/DEBIAN"
cat >"$stage/DEBIAN/control" <<END
Package: tidegate
Version: $version
Architecture: $arch
Maintainer: The Tidegate project <tidegate@localhost>
Installed-Size: $(du -sk "$stage/usr" | cut -f1)
Depends: libc6 (>= 2.36), libstdc++6, libatomic1, systemd
Section: net
Priority: optional
Description: edge gateway for small Linux boards
 Reads attached hardware, buffers the readings on disk and forwards them.
 It brings its own Node $NODE_VERSION.
END
dpkg-deb --root-owner-group -Zxz -z3 --build "$stage" "out/tidegate_${version}_$arch.deb" >&2
