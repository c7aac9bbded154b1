//! What Linux can set on a serial port, and the serial crates cannot. The project's only unsafe code.
//!
//! Each function reads a structure from the kernel, changes some flags, and hands it back. The layouts are those of
//! the kernel's `linux/serial.h`. `serial2` has the RS485 mode, but only for ports of its own type.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use nix::libc::{self, c_char, c_int, c_uint, c_ulong, c_ushort};
use nix::sys::termios::{ControlFlags, SetArg, tcgetattr, tcsetattr};
use nix::{ioctl_read_bad, ioctl_readwrite_bad, ioctl_write_ptr_bad};
use tokio_serial::SerialStream;

use crate::link::settings::{Echo, Rs485};

const RS485_ENABLED: u32 = 1 << 0;
const RS485_RTS_ON_SEND: u32 = 1 << 1;
const RS485_RTS_AFTER_SEND: u32 = 1 << 2;
const RS485_RX_DURING_TX: u32 = 1 << 4;
const ASYNC_LOW_LATENCY: c_int = 1 << 13;

/// `struct serial_rs485`.
#[derive(Default)]
#[repr(C)]
struct SerialRs485 {
    flags: u32,
    delays: [u32; 2],
    padding: [u32; 5],
}

/// `struct serial_struct`.
#[derive(Default)]
#[repr(C)]
struct SerialInfo {
    kind: c_int,
    line: c_int,
    port: c_uint,
    irq: c_int,
    flags: c_int,
    xmit_fifo_size: c_int,
    custom_divisor: c_int,
    baud_base: c_int,
    close_delay: c_ushort,
    io_type: c_char,
    reserved: c_char,
    hub6: c_int,
    closing_wait: [c_ushort; 2],
    iomem_base: usize,
    iomem_reg_shift: c_ushort,
    port_high: c_uint,
    iomap_base: c_ulong,
}

const _: () = assert!(size_of::<SerialRs485>() == 32);
const _: () = assert!(size_of::<SerialInfo>() == if size_of::<usize>() == 8 { 72 } else { 60 });

// In a module, as the macros make their functions public.
#[allow(unreachable_pub, private_interfaces)]
mod call {
    use super::{
        SerialInfo, SerialRs485, ioctl_read_bad, ioctl_readwrite_bad, ioctl_write_ptr_bad, libc,
    };

    ioctl_read_bad!(get_rs485, libc::TIOCGRS485, SerialRs485);
    ioctl_readwrite_bad!(set_rs485, libc::TIOCSRS485, SerialRs485);
    ioctl_read_bad!(get_serial, libc::TIOCGSERIAL, SerialInfo);
    ioctl_write_ptr_bad!(set_serial, libc::TIOCSSERIAL, SerialInfo);
}

/// Sets the RS485 mode. The delays and the termination stay as the board's device tree has them.
pub(super) fn set_rs485(port: &SerialStream, mode: Rs485, echo: Echo) -> io::Result<()> {
    let mut wanted = match mode {
        Rs485::Off => 0,
        Rs485::On => RS485_ENABLED | RS485_RTS_ON_SEND,
        Rs485::Inverted => RS485_ENABLED | RS485_RTS_AFTER_SEND,
    };
    if mode != Rs485::Off && echo == Echo::Present {
        wanted |= RS485_RX_DURING_TX;
    }
    let direction = RS485_ENABLED | RS485_RTS_ON_SEND | RS485_RTS_AFTER_SEND;
    let mut config = SerialRs485::default();
    // SAFETY: the port is open, and the kernel writes one `serial_rs485`, for which any bytes are valid.
    let read = unsafe { call::get_rs485(port.as_raw_fd(), &raw mut config) };
    if mode == Rs485::Off && config.flags & RS485_ENABLED == 0 {
        return Ok(());
    }
    read?;
    config.flags = config.flags & !(direction | RS485_RX_DURING_TX) | wanted;
    // SAFETY: as above. The kernel reads the structure, and writes back what the driver has accepted.
    unsafe { call::set_rs485(port.as_raw_fd(), &raw mut config) }?;
    let compared = if mode == Rs485::Off { RS485_ENABLED } else { direction };
    if (config.flags ^ wanted) & compared == 0 {
        Ok(())
    } else {
        Err(io::Error::other("its driver chose another mode"))
    }
}

/// Has an FTDI adapter hand over what it receives after 1 ms, not 16. Other drivers ignore the flag, or refuse.
pub(super) fn set_low_latency(port: &SerialStream) -> io::Result<()> {
    let mut info = SerialInfo::default();
    // SAFETY: the port is open, and the kernel writes one `serial_struct`, for which any bytes are valid.
    unsafe { call::get_serial(port.as_raw_fd(), &raw mut info) }?;
    info.flags |= ASYNC_LOW_LATENCY;
    // SAFETY: the port is open, and the kernel reads one `serial_struct`.
    unsafe { call::set_serial(port.as_raw_fd(), &raw const info) }?;
    Ok(())
}

/// Clears `CMSPAR`, which turns even and odd parity into space and mark, and outlasts the program that set it.
pub(super) fn clear_stick_parity(port: &SerialStream) -> io::Result<()> {
    // SAFETY: the descriptor stays open while `port` is borrowed.
    let descriptor = unsafe { BorrowedFd::borrow_raw(port.as_raw_fd()) };
    let mut termios = tcgetattr(descriptor)?;
    if termios.control_flags.contains(ControlFlags::CMSPAR) {
        termios.control_flags.remove(ControlFlags::CMSPAR);
        tcsetattr(descriptor, SetArg::TCSANOW, &termios)?;
    }
    Ok(())
}
