# Runs in the emulated PC. It has three simulated readers:
#
#   /dev/ttyUSB0    a FEIG, on an emulated FTDI adapter
#   /dev/ttyS1      an RR9036, on an emulated 16550
#   USB 0AB1:0002   a FEIG, as a gadget of this kernel's with the bulk endpoints 02 and 81; its bytes go on to /dev/ttyS2

# The guest can stall for longer than a reader may take.
FTDI='feig:///dev/ttyUSB0?timeout=3s'
UART='rr9036:///dev/ttyS1?timeout=3s'
USB='feig+usb://?timeout=3s'
GADGETS=/sys/kernel/config/usb_gadget

for module in /modules/*; do
    case $module in *dummy_hcd*) insmod $module num=2 ;; *) insmod $module ;; esac
done
mount -t configfs none /sys/kernel/config
echo 'nobody:x:65534:65534::/:/bin/sh' >/etc/passwd

# gadget SERIAL FUNCTION
gadget() (
    mkdir $GADGETS/$1 && cd $GADGETS/$1
    mkdir strings/0x409 configs/c.1 functions/$2
    echo 0x0ab1 >idVendor; echo 0x0002 >idProduct; echo full-speed >max_speed
    echo 'OBID RFID-Reader' >strings/0x409/product; echo $1 >strings/0x409/serialnumber
    ln -s functions/$2 configs/c.1
)
plug_gadget() {
    echo dummy_udc.$2 >$GADGETS/$1/UDC
    soon "grep -q configured /sys/class/udc/dummy_udc.$2/state"
}
plug_mr102() (
    plug_gadget 1A2B3C4D 0
    exec 3<>/dev/ttyGS0 4<>/dev/ttyS2
    stty raw -echo <&3; stty raw -echo 115200 <&4
    dd bs=512 <&3 >&4 2>/dev/null & echo $! >relays
    dd bs=512 <&4 >&3 2>/dev/null & echo $! >>relays
)
unplug_mr102() { kill $(cat relays); echo >$GADGETS/1A2B3C4D/UDC; }
plug_ftdi() { echo MONITOR device_add usb-serial,id=ftdi,chardev=ftdi; }
unplug_ftdi() { echo MONITOR device_del ftdi; }

# watches_through_a_replug URL DEVICE
watches_through_a_replug() {
    tagwire watch "$1" --json >events &
    soon 'grep -q arrived events'
    refuses 'no other program' tagwire info "$1"
    unplug_$2
    soon 'grep -q offline events'
    refuses 'plugged in' tagwire info "$1"
    plug_$2
    soon '[ $(grep -c \"online\" events) = 2 ]'
    kill -INT $!
    wait $!
    echo "ok: $(sed 's/.*"event":"\([a-z]*\)".*/\1/' events | xargs)"
}

# The 16550's modem lines, while a reader is open with the options $1.
lines_with() {
    tagwire watch "$UART&$1" --json >events &
    soon 'grep -q arrived events'
    echo "[$(grep '^1:' /proc/tty/driver/serial | grep -oE 'RTS|DTR' | xargs)]"
    kill $!
    wait $! || true
}

echo '== FTDI'
soon '[ -e /dev/ttyUSB0 ]'
LATENCY=/sys/bus/usb-serial/devices/ttyUSB0/latency_timer
echo 16 >$LATENCY # As a real adapter starts.
shows firmware tagwire info "$FTDI&latency=system" --json
shows '' grep -x 16 $LATENCY
reads_and_writes "$FTDI" 01020304
shows '' grep -x 1 $LATENCY
watches_through_a_replug "$FTDI" ftdi
shows '' grep -x 1 $LATENCY
reads_and_writes "$FTDI" 05060708
refuses 'switches direction by itself' tagwire info "$FTDI&rs485=on"

echo '== 16550'
reads_and_writes "$UART" 01020304
refuses 'cannot do 230400 baud' tagwire info "$UART&baud=230400"
stty -F /dev/ttyS1 cmspar
shows firmware tagwire info "$UART&parity=even&rs485=off" --json
shows -cmspar stty -aF /dev/ttyS1
shows '[RTS DTR]' lines_with ''
shows '[RTS]' lines_with dtr=off
shows '[DTR]' lines_with rts=off
refuses 'RS485 mode' tagwire info "$UART&rs485=on"
shows 'rr9036:///dev/ttyS1?baud=19200' tagwire detect /dev/ttyS1 --timeout 1s

echo '== 16550s that go no faster than 9600 baud'
for port in /dev/ttyS1 /dev/ttyS2; do setserial $port baud_base 9600; done
shows 'feig:///dev/ttyS2?baud=9600' tagwire detect /dev/ttyS2 --timeout 1s
refuses 'some settings were not tried' tagwire detect /dev/ttyS1 --timeout 20ms
sdk-tests --ignored slow_port
setserial /dev/ttyS2 baud_base 115200

echo '== USB'
refuses 'no FEIG reader is on USB' tagwire info "$USB"
gadget 1A2B3C4D gser.0
plug_mr102
shows 'feig+usb://1A2B3C4D' tagwire ports
refuses 'udev rule' su nobody -c "tagwire info '$USB'"
reads_and_writes "$USB" 01020304
watches_through_a_replug "$USB" mr102
reads_and_writes 'feig+usb://1a2b3c4d?timeout=3s' 05060708
shows '' tagwire check "$USB" usb.txt --tags 1
shows 'reader feig+usb' cat usb.txt
sdk-tests --ignored --test-threads 1 --skip slow_port

echo '== USB, beside a device with the same IDs and other endpoints'
gadget PR100 acm.0
plug_gadget PR100 1
refuses 'bulk endpoints' tagwire info feig+usb://PR100
refuses 'several FEIG readers' tagwire info "$USB"
shows E004015000000001 tagwire inventory 'feig+usb://1A2B3C4D?timeout=3s'
