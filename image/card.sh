#!/usr/bin/env bash
# Puts the package on the base, and writes a compressed SD image. It mounts no loop device.
# Usage: arm64.sh card.sh BASE.tar PACKAGE.deb OUT.img.xz
set -euo pipefail
here=$(dirname "$0")
umask 022
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
root=$work/root
boot=$work/boot

mkdir "$root"
tar -xf "$1" -C "$root" --numeric-owner --xattrs --xattrs-include='*'
tar -cf - -C "$here/root" --owner=0 --group=0 --mode=go=rX . | tar -xf - -C "$root" --no-overwrite-dir
cp "$2" "$root/tmp/tidegate.deb"
mount -t proc proc "$root/proc"
env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin chroot "$root" sh -eu <<'END'
dpkg --install /tmp/tidegate.deb
systemctl --quiet enable systemd-networkd systemd-resolved systemd-timesyncd tidegate-network tidegate-wifi
# Nobody logs in to the system itself, nothing waits for the network, and nothing tends a root that never changes.
systemctl --quiet mask getty@.service serial-getty@.service getty-static.service systemd-networkd-wait-online.service \
  wpa_supplicant.service systemd-machine-id-commit.service systemd-firstboot.service systemd-hwdb-update.service \
  dpkg-db-backup.timer e2scrub_all.timer e2scrub_reap.service
install -d -o tidegate -g tidegate -m 750 /var/lib/tidegate
mkdir /data
ln -sf /boot/firmware/tidegate.yaml /etc/tidegate/tidegate.yaml
ln -sf ../run/systemd/resolve/stub-resolv.conf /etc/resolv.conf
END
umount "$root/proc"

# Out goes all that tells of the machine that built it, that two cards must not share, or that is there twice.
mv "$root/boot/firmware" "$boot"
(
  cd "$root"
  rm -rf boot/* {vmlinuz,initrd.img}{,.old} tmp/* run/* var/{cache,log}/* var/lib/{apt,systemd/*} etc/{apt,hostname,ssh} \
    etc/.resolv.conf.* etc/dpkg/dpkg.cfg.d/99mmdebstrap usr/lib/udev/hwdb.{d,bin} usr/lib/modules/*/vmlinuz*
  : >etc/machine-id
  mkdir boot/firmware
)
cp "$here"/boot/* "$boot"
cp "$root/usr/lib/tidegate/board/starter.yaml" "$boot/tidegate.yaml"

# In MiB. Partitions start on 4 MiB, the erase block of most cards.
fitting() { echo $((($(du -sm "$1" | cut -f1) * 110 / 100 + 32) / 4 * 4)); }
boot_size=$(fitting "$boot")
root_size=$(fitting "$root")
data_size=64
root_start=$((4 + boot_size))
data_start=$((root_start + root_size))
image=$work/card.img
truncate -s $((data_start + data_size))M "$image"
sfdisk --quiet "$image" <<END
label: dos
4MiB, ${boot_size}MiB, c, *
${root_start}MiB, ${root_size}MiB, 83
${data_start}MiB, ${data_size}MiB, 83
END
mkfs.vfat -F 32 -s 1 -n TIDEGATE --offset 8192 "$image" $((boot_size * 1024)) >/dev/null 2>&1
mcopy -s -i "$image@@4M" "$boot"/* ::
mke2fs -qF -t ext4 -b 4096 -m 0 -O ^has_journal -L tidegate-root -E offset=$((root_start << 20)) -d "$root" "$image" ${root_size}M
# The sizes of block, journal and inode table are chosen for the card that it will grow to fill.
mke2fs -qF -t ext4 -b 4096 -m 1 -N 1024 -J size=16 -L tidegate-data -E offset=$((data_start << 20)) "$image" ${data_size}M

xz --threads=0 --stdout "$image" >"$3.part"
mv "$3.part" "$3"
(cd "$(dirname "$3")" && sha256sum "$(basename "$3")" >"$(basename "$3").sha256")
echo "Wrote $3: $(($(stat -c %s "$3") / 1000000)) MB, for a card of $((data_start + data_size)) MiB or more." >&2
