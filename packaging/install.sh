#!/bin/sh
# Installs or upgrades Bumpless under /usr/local, from the unpacked tarball. Run it as root.
set -eu
cd "$(dirname "$0")"

# `install` replaces a file, where `cp` would write into the program that runs.
find bin lib share -type f | while read -r file; do
    case $file in bin/*) mode=0755 ;; *) mode=0644 ;; esac
    install -D -m "$mode" "$file" "/usr/local/$file"
done
sed -i 's|/usr/|/usr/local/|' /usr/local/lib/systemd/system/bumpless.service
[ -e /etc/default/bumpless ] || install -D -m 0644 etc/default/bumpless /etc/default/bumpless

systemd-sysusers bumpless.conf
install -d -o bumpless -g bumpless -m 0700 /var/lib/bumpless
if [ -S /run/udev/control ]; then
    udevadm control --reload
    udevadm trigger --settle --sysname-match=cpu_dma_latency
fi
[ ! -d /run/systemd/system ] || systemctl daemon-reload

echo "Installed. To start it, now and at each boot: systemctl enable --now bumpless"
echo "After an upgrade, when the machine may stop:  systemctl restart bumpless"
