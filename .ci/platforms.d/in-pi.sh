# Runs in the emulated Raspberry Pi. A simulated FEIG is on its PL011, and the console on its mini UART.

# The guest can stall for longer than a reader may take.
PL011='feig:///dev/ttyAMA0?timeout=3s'

# The level of the PL011's RTS pin between requests, while a reader is open with the options $1.
idle_pin_with() {
    tagwire watch "$PL011&$1" --interval 60s --json >events &
    soon 'grep -q arrived events'
    # The pin is the inverse of bit 11 in the control register.
    control=$(devmem 0x3f201030)
    [ $((control & 0x800)) = 0 ] && echo high || echo low
    kill $!
    wait $! || true
}

reads_and_writes "$PL011" 01020304
shows low idle_pin_with ''
shows high idle_pin_with rts=off
shows high idle_pin_with rs485=inverted
# The mode stays, as one from the device tree does.
shows high idle_pin_with ''
shows low idle_pin_with rs485=on
reads_and_writes "$PL011&rs485=on" 05060708
shows high idle_pin_with 'rs485=off&rts=off'

# The mini UART has no parity, and a FEIG leaves the factory with even. Nothing is sent.
refuses 'cannot do parity even' tagwire info 'feig:///dev/ttyS1?baud=9600'
