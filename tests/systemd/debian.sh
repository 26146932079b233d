#!/bin/sh
# Make FOLDER/root, a small Debian with systemd and Python but no compiler, and FOLDER/vmlinuz. Run it as root.
set -eu
folder=$1
rm -rf --one-file-system "$folder"
mkdir -p "$folder"
# The cloud kernel finds an NVMe disk and reads ext4 with no initrd, so it is only unpacked.
debootstrap --variant=minbase --include=systemd,python3,python3-venv,openssl bookworm "$folder/root" >"$folder/log"
cp /etc/resolv.conf "$folder/root/etc/"
chroot "$folder/root" sh -ec '
  cd /var/cache/apt/archives && apt-get clean && apt-get update -qq
  apt-get download -qq "$(apt-cache depends linux-image-cloud-amd64 | sed -n "s/ *Depends: //p")"'
dpkg-deb --fsys-tarfile "$folder"/root/var/cache/apt/archives/linux-image-*.deb |
  tar -xO --wildcards './boot/vmlinuz-*' >"$folder/kernel"
chroot "$folder/root" apt-get clean
mv "$folder/kernel" "$folder/vmlinuz"
