#!/usr/bin/env bash
# Makes the Debian under the image, as a tar file. Usage: base.sh OUT.tar
# Nothing of Tidegate is in it, so it is cached until this file changes.
set -euo pipefail

PACKAGES=(
  systemd systemd-sysv systemd-timesyncd systemd-resolved udev kmod
  linux-image-arm64 initramfs-tools zstd raspi-firmware
  firmware-brcm80211 wpasupplicant wireless-regdb iproute2
  e2fsprogs fdisk ca-certificates libstdc++6 libatomic1
)

# Drivers that a gateway on a Pi has no use for. They are two thirds of the kernel's size.
MODULES='/usr/lib/modules/*/kernel'
LEFT_OUT=(
  "$MODULES"/sound/'*'
  "$MODULES"/drivers/{ata,bluetooth,comedi,firewire,gpu,infiniband,md,media,message,nvme,scsi/'*',staging,target}/'*'
  "$MODULES"/drivers/net/{ethernet,dsa,wireless}/'*'
  "$MODULES"/fs/{afs,bcachefs,btrfs,ceph,dlm,f2fs,gfs2,jfs,nfs,nfsd,nilfs2,ocfs2,reiserfs,smb,ubifs,xfs}/'*'
  "$MODULES"/net/{bluetooth,ceph,rds,sctp,smc,sunrpc,tipc}/'*'
  '/usr/lib/linux-image-*/*/*.dtb' '/usr/lib/modules/*/dtb/*/*.dtb'
  '/usr/share/'{doc,info,locale,man}'/*'
)
KEPT=(
  "$MODULES"/drivers/net/{ethernet,wireless}/broadcom/'*'
  '*/broadcom/bcm2*.dtb'
  '/usr/share/doc/*/copyright'
)

host_mirror() { apt-get indextargets --format '$(REPO_URI)' "Label: $1" 2>/dev/null | sed -n 1p; }
mirror=${DEBIAN_MIRROR:-$(host_mirror Debian)}
security=${DEBIAN_SECURITY_MIRROR:-$(host_mirror Debian-Security)}
components='main non-free-firmware'

options=()
for path in "${LEFT_OUT[@]}"; do options+=("--dpkgopt=path-exclude=$path"); done
for path in "${KEPT[@]}"; do options+=("--dpkgopt=path-include=$path"); done
while read -r proxy; do options+=("--aptopt=$proxy"); done < <(apt-config dump | grep -i '^Acquire::https\?::Proxy ')

# Each package would rebuild the initramfs, which takes minutes under emulation. So it is built once, at the end.
mmdebstrap --mode=root --arch=arm64 --variant=essential --format=tar --skip=check/qemu \
  --keyring=/usr/share/keyrings/debian-archive-keyring.gpg --include="${PACKAGES[*]}" "${options[@]}" \
  --essential-hook='chroot "$1" dpkg-divert --quiet --local --no-rename /usr/sbin/update-initramfs' \
  --essential-hook='ln -s /usr/bin/true "$1/usr/sbin/update-initramfs"' \
  --customize-hook='rm "$1/usr/sbin/update-initramfs"' \
  --customize-hook='chroot "$1" dpkg-divert --quiet --local --rename --remove /usr/sbin/update-initramfs' \
  --customize-hook='printf "MODULES=most\nRESUME=none\nFSTYPE=ext4\n" >"$1/etc/initramfs-tools/conf.d/tidegate"' \
  --customize-hook='chroot "$1" update-initramfs -c -k all' \
  trixie "$1.part" \
  "deb ${mirror:-http://deb.debian.org/debian} trixie $components" \
  "deb ${security:-http://deb.debian.org/debian-security} trixie-security $components"
mv "$1.part" "$1"
