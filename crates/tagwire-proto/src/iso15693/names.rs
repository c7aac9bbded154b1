//! The names of the commands that travel only as raw frames.

/// The name of a frame's command, if it is one of those. The frame begins with its flags.
pub(crate) fn raw_command_name(frame: &[u8]) -> Option<&'static str> {
    // A custom code means something else to each maker, whose number follows it.
    Some(match frame.get(1..3)? {
        [0x30, _] => "extended read block",
        [0x31, _] => "extended write block",
        [0x32, _] => "extended lock block",
        [0x33, _] => "extended read blocks",
        [0x34, _] => "extended write blocks",
        [0x3B, _] => "extended get system information",
        [0xA2, 0x04] => "set EAS",
        [0xA3, 0x04] => "reset EAS",
        [0xA4, 0x04] => "lock EAS",
        [0xA5, 0x04] => "EAS alarm",
        [0xA6, 0x04] => "protect EAS or AFI",
        [0xB2, 0x04] => "get random number",
        [0xB3, 0x04] => "set password",
        [0xB4, 0x04] => "write password",
        [0xB5, 0x04] => "lock password",
        [0xBA, 0x04] => "enable privacy",
        _ => return None,
    })
}
