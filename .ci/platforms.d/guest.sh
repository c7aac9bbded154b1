# Booting a Linux guest in QEMU, without KVM and without a network.

GUEST=$SCRATCH/root

# furnish PACKAGES SCRIPT PROGRAM…: fills $GUEST, with BusyBox from the folder PACKAGES. The guest will run SCRIPT.
furnish() {
    mkdir -p "$GUEST"/{bin,dev,etc,home,modules,proc,sys}
    cp "$1/bin/busybox" "${@:3}" "$GUEST/bin"
    cp "$2" "$GUEST/script"
    cp .ci/platforms.d/expect.sh "$GUEST"
    cat >"$GUEST/init" <<'END'
#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t devtmpfs none /dev; mount -t proc none /proc; mount -t sysfs none /sys
cd /home
sh -ec '. /expect.sh; . /script' && echo GUEST-PASSED
echo MONITOR quit
sleep 10
END
    chmod +x "$GUEST/init"
}

# reader NAME ARGUMENT…: starts a simulated reader, as QEMU's character device NAME.
readers=()
reader() {
    simulate "${@:2}" --tcp 127.0.0.1:0
    readers+=(-chardev "socket,id=$1,host=127.0.0.1,port=${url##*:},nodelay=on")
}

# boot PACKAGES QEMU ARGUMENT…: runs the guest. A line "MONITOR COMMAND" on its console is a command to QEMU.
boot() {
    local packages=$1 qemu=$2 line
    shift 2
    cd "$SCRATCH"
    debs busybox busybox-static
    (cd "$GUEST" && find . | "$TOOLS/busybox/bin/busybox" cpio -o -H newc -R 0:0 2>/dev/null) >initrd
    mkfifo monitor.in
    : >monitor.out
    LD_LIBRARY_PATH=$packages/usr/lib/x86_64-linux-gnu:$packages/lib/x86_64-linux-gnu \
        QEMU_MODULE_DIR=$packages/usr/lib/x86_64-linux-gnu/qemu \
        timeout --foreground 900 "$packages/usr/bin/$qemu" -L "$packages/usr/share/qemu" -L "$packages/usr/share/seabios" \
        -accel tcg -nodefaults -nic none -display none -no-reboot -monitor pipe:monitor -initrd initrd \
        "${readers[@]}" "$@" </dev/null |
        while IFS= read -r line; do
            line=${line%$'\r'}
            echo "$line"
            case $line in MONITOR*) echo "${line#MONITOR }" >monitor.in ;; esac
        done | tee console
    grep -q GUEST-PASSED console
}
