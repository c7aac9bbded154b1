# An emulated PC, with a simulated reader behind each of Linux's own drivers. in-pc.sh has the checks.
. .ci/platforms.d/guest.sh

debs guest-pc +qemu-system-x86 @linux-image-amd64 busybox-static
debs setserial setserial
packages=$TOOLS/guest-pc
build_for_host
furnish "$packages" .ci/platforms.d/in-pc.sh target/debug/tagwire "$TOOLS/setserial/bin/setserial"
cp "$(build_for_host --quiet --message-format json | sed -n 's/.*"executable":"\([^"]*guest-[^"]*\)".*/\1/p')" \
    "$GUEST/bin/sdk-tests"
strip "$GUEST"/bin/{tagwire,sdk-tests}
cp -L --parents $(ldd "$GUEST"/bin/{tagwire,sdk-tests,setserial} | grep -o '[[:space:]]/lib[^ ]*' | sort -u) "$GUEST"
number=10
for module in usb-common usbcore xhci-hcd xhci-pci usbserial ftdi_sio \
    configfs udc-core libcomposite u_serial usb_f_serial usb_f_acm dummy_hcd; do
    cp "$(find "$packages/lib/modules" -name "$module.ko")" "$GUEST/modules/$((number++))-$module.ko"
done

reader ftdi feig
reader uart rr9036
reader gadget feig --blocks 64
boot "$packages" qemu-system-x86_64 -m 512 -kernel "$packages"/boot/vmlinuz-* -append 'console=ttyS0 quiet panic=-1' \
    -serial stdio -serial chardev:uart -serial chardev:gadget -device qemu-xhci -device usb-serial,id=ftdi,chardev=ftdi
