# An emulated Raspberry Pi 3, with the command built for arm64. in-pi.sh has the checks.
. .ci/platforms.d/guest.sh

debs qemu-arm +qemu-system-arm +gcc-aarch64-linux-gnu libc6-dev-arm64-cross
debs guest-pi @linux-image-arm64:arm64 busybox-static:arm64
debs device-tree +device-tree-compiler libfdt1
packages=$TOOLS/qemu-arm target=aarch64-unknown-linux-gnu

cat >"$packages/static-gcc" <<END
#!/bin/sh
LD_LIBRARY_PATH=$packages/usr/lib/x86_64-linux-gnu exec $packages/usr/bin/aarch64-linux-gnu-gcc --sysroot=$packages "\$@"
END
chmod +x "$packages/static-gcc"
CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=$packages/static-gcc \
    CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUSTFLAGS='-Ctarget-feature=+crt-static -Cstrip=symbols' \
    with_rust "$OLDEST" $target cargo build --locked --package tagwire-cli --no-default-features --features usb --target $target
build_for_host
furnish "$TOOLS/guest-pi" .ci/platforms.d/in-pi.sh "target/$OLDEST/$target/debug/tagwire"

# As `dtoverlay=disable-bt` does, this takes the PL011 away from Bluetooth.
cp "$TOOLS"/guest-pi/usr/lib/linux-image-*/broadcom/bcm2837-rpi-3-b.dtb "$SCRATCH/pi.dtb"
LD_LIBRARY_PATH=$TOOLS/device-tree/usr/lib/x86_64-linux-gnu \
    "$TOOLS/device-tree/usr/bin/fdtput" -r "$SCRATCH/pi.dtb" /soc/serial@7e201000/bluetooth

reader pl011 feig
boot "$packages" qemu-system-aarch64 -M raspi3b -dtb pi.dtb -kernel "$TOOLS"/guest-pi/boot/vmlinuz-* \
    -append 'console=ttyS1 loglevel=2 iomem=relaxed panic=-1' -serial chardev:pl011 -serial stdio
