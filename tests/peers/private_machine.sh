#!/bin/sh
# Boots systemd on a throwaway copy of this machine's root, mounted in the empty folder $1. It must
# run in new mount, PID, network, IPC, UTS and cgroup namespaces. $2 is shown there as /mnt.
set -eu
mount -t tmpfs scratch "$1"
cd "$1"
mkdir upper work root
mount -t overlay copy -o lowerdir=/,upperdir=upper,workdir=work root
cd root
mount --bind -o ro "$2" mnt

# The kernel's settings stay out of reach.
mount -t proc proc proc
mount --bind -o ro proc/sys proc/sys
mount -t sysfs -o ro sysfs sys
mount -t cgroup2 cgroup2 sys/fs/cgroup
for folder in dev run tmp; do mount -t tmpfs "$folder" "$folder"; done
for device in null zero full random urandom; do cp -a "/dev/$device" dev; done
: >dev/console

mkdir -p old
pivot_root . old
umount --lazy old

# None of this machine's own services is started, and nothing forbids starting ours.
rm -rf etc/systemd/system/* lib/systemd/system/*.wants lib/systemd/system-generators \
    usr/sbin/policy-rc.d etc/dpkg/dpkg.cfg.d/* var/lib/man-db/auto-update
for target in sysinit basic multi-user; do
    printf '[Unit]\nDefaultDependencies=no\n' >"etc/systemd/system/$target.target"
done
ip link set lo up
exec env -i container=test /lib/systemd/systemd --unit=multi-user.target
