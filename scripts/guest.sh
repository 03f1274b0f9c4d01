#!/bin/bash
# Runs a shell command as root on Debian's kernel in QEMU, with no network. See docs/internals/testing.md.
#
#   guest.sh 'COMMAND'    prints its output and exits with its status; 125 if the guest died or ran out of time
#   guest.sh --prepare    only fetches the kernel; says why, if it cannot
#
#   GUEST_KERNEL=6.12     another series than Debian's usual one
#   GUEST_BOOT='A=B …'    more parameters for the kernel
#   GUEST_DEBUG=1         as if the kernel's package and its debug package (6 GB) were installed
#   GUEST_TIMEOUT=600     seconds
#   GUEST_SHARE=DIR       a folder that the guest can write to
#   GUEST_COM2=FILE       where to keep what the guest sent to /dev/ttyS1
set -euo pipefail

fail() {
    echo "$*" >&2
    exit 125
}

[ $# = 1 ] || fail "usage: $0 'shell command' | --prepare"
command -v qemu-system-x86_64 >/dev/null || fail 'QEMU is not installed'
busybox=$(command -v busybox) && ! ldd "$busybox" &>/dev/null || fail 'a static busybox is not installed'

metapackage=linux-image-${GUEST_KERNEL:+$GUEST_KERNEL-}amd64
version=$(apt-cache depends "$metapackage" 2>/dev/null | sed -n 's/.*Depends: linux-image-//p' | head -1) || true
[ -n "$version" ] || fail "apt does not know Debian's $metapackage"
cache=${XDG_CACHE_HOME:-$HOME/.cache}/dprobes-guest/$version
mkdir -p "$cache"
cache=$(realpath "$cache")

# Unpacks a package into a folder of the cache.
fetch() (
    cd "$cache"
    flock 9
    [ ! -d "$2" ] || exit 0
    rm -rf draft ./*.deb
    errors=$(apt-get -qq download "$1" 2>&1) || fail "apt cannot fetch $1: $errors"
    dpkg -x ./*.deb draft
    rm ./*.deb
    mv draft "$2"
) 9>"$cache/lock"
fetch "linux-image-$version" package
[ -z "${GUEST_DEBUG:-}" ] || fetch "linux-image-$version-dbg" debug
[ "$1" != --prepare ] || exit 0

kernel_config=$cache/package/boot/config-$version
modules=$(find "$cache/package" -maxdepth 4 -path "*/modules/$version")
if [ -n "${GUEST_DEBUG:-}" ]; then
    # The list in which installed modules are looked up, without their dependencies.
    mkdir -p "$cache/debug/usr/lib/modules/$version"
    find "$modules" -name '*.ko*' -printf '%P:\n' >"$cache/debug/usr/lib/modules/$version/modules.dep"
fi
checkout=$(realpath "$(dirname "$0")/..")
work=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null || true; rm -rf "$work"' EXIT
mkdir -p "$work"/{io,share} "$work"/initrd/{bin,dev,modules,host,root}
touch "$work"/io/{output,com2} "$work/console"

# What the guest needs to mount our files, in the order of loading. A kernel may have some of them built in.
number=10
for name in virtio_ring virtio virtio_pci_modern_dev virtio_pci_legacy_dev virtio_pci netfs fscache 9pnet 9pnet_virtio 9p; do
    file=$(find "$modules"/kernel/{drivers/virtio,fs,net/9p} -name "$name.ko*")
    copy=$work/initrd/modules/$((number++)).ko
    case $file in
    *.xz) "$busybox" xzcat "$file" >"$copy" ;;
    *.ko) cp "$file" "$copy" ;;
    esac
done

cp "$busybox" "$work/initrd/bin/busybox"
printf '%s\n' "$checkout" "$cache" "$(pwd -P)" ${DPROBES_STAP_INPUTS:+"$DPROBES_STAP_INPUTS"} >"$work/initrd/needed"
cat >"$work/initrd/init" <<'INIT'
#!/bin/busybox sh
/bin/busybox --install -s /bin
for module in /modules/*; do insmod "$module"; done
options=trans=virtio,version=9p2000.L,msize=512000
mount -t 9p -o $options,ro,cache=loose host /host
mount --bind /host /root
cd /root
mount -t proc proc proc
mount -t sysfs sys sys
mount -t tracefs tracefs sys/kernel/tracing
mount -t bpf bpf sys/fs/bpf
mount -t cgroup2 cgroup sys/fs/cgroup
mount -t devtmpfs dev dev
mount --bind dev /dev
mount -t tmpfs -o mode=755 run run
mkdir dev/pts dev/shm run/io run/share
mkdir -m 1777 run/scratch
mount -t devpts devpts dev/pts
mount -t tmpfs shm dev/shm
mount -t 9p -o $options io run/io
mount -t 9p -o $options share run/share
ln -s /proc/self/fd dev/fd
ln -s fd/0 dev/stdin; ln -s fd/1 dev/stdout; ln -s fd/2 dev/stderr
# Brings back the folders that those mounts have covered.
while read -r folder; do
    [ -d ".$folder" ] || { mkdir -p ".$folder"; mount --bind "/host$folder" ".$folder"; }
done </needed
ip link set lo up
mkfifo /output
cat /output >run/io/output &
copier=$!
chroot . /bin/bash /run/io/command <dev/null >/output 2>&1
status=$?
# A process that the command left behind may keep its output open.
(sleep 2; kill $copier) &
wait $copier
echo $status >run/io/status
poweroff -f
INIT
chmod +x "$work/initrd/init"
(cd "$work/initrd" && find . | "$busybox" cpio -o -H newc 2>/dev/null) >"$work/initrd.cpio"

{
    printf 'export %q\n' HOME=/run/scratch TMPDIR=/run/scratch "PATH=$PATH:/usr/sbin:/sbin" DPROBES_TEST_GUEST=1 \
        "DPROBES_GUEST_MODULES=$modules" "DPROBES_GUEST_CONFIG=$kernel_config" \
        DPROBES_GUEST_SHARE=/run/share DPROBES_GUEST_COM2=/run/io/com2 "DPROBES_STAP_INPUTS=${DPROBES_STAP_INPUTS:-}" \
        "DPROBES_TEST_EVERY_ALIAS=${DPROBES_TEST_EVERY_ALIAS:-}"
    [ -z "${GUEST_DEBUG:-}" ] ||
        printf 'busybox insmod %q && busybox mount -t overlay -o %q overlay /usr/lib || exit 125\n' \
            "$(find "$modules/kernel/fs/overlayfs" -name 'overlay.ko*')" "lowerdir=$cache/debug/usr/lib:${modules%/modules/*}:/usr/lib"
    printf 'cd %q\n%s\n' "$(pwd -P)" "$1"
} >"$work/io/command"

share=${GUEST_SHARE:-$work/share}
io=${work//,/,,}/io
# Emulating a fifth level of paging and "fast" byte copies would double the time spent in the kernel.
cpu=max,la57=off,erms=off,fsrm=off
boot='console=ttyS0 quiet cryptomgr.notests panic=-1 log_buf_len=4M softlockup_panic=1 watchdog_thresh=45'
timeout "${GUEST_TIMEOUT:-600}" qemu-system-x86_64 -accel tcg,thread=multi -cpu $cpu -smp 2 -m 2048 \
    -nic none -display none -monitor none -no-reboot \
    -serial "file:$work/console" -serial "file:$work/io/com2" \
    -virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap \
    -virtfs "local,path=$io,mount_tag=io,security_model=none" \
    -virtfs "local,path=${share//,/,,},mount_tag=share,security_model=none" \
    -kernel "$cache/package/boot/vmlinuz-$version" -initrd "$work/initrd.cpio" \
    -append "$boot ${GUEST_BOOT:-}" </dev/null &
tail --pid=$! --sleep-interval=0.2 -n +1 -f "$work/io/output" &
wait

[ -z "${GUEST_COM2:-}" ] || cp "$work/io/com2" "$GUEST_COM2"
[ -s "$work/io/status" ] || fail "The guest did not finish. Its console:"$'\n'"$(tail -n 100 "$work/console")"
exit "$(cat "$work/io/status")"
