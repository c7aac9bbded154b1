//! Commands by which the reader describes itself (chapter 5).

use std::fmt;

use bytes::Bytes;

use super::{CONTROL_TIME, Feig, Reply, Request, Status, TimeOfDay, code, profile};
use crate::cursor::Cursor;
use crate::{Command, InvalidInput, Malformed, Profile, Repeat, ReplyError};

bitflags::bitflags! {
    /// Families of tag that a reader has drivers for.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
    pub struct TagTypes: u16 {
        /// I-Code 1.
        const I_CODE_1 = 0x0001;
        /// ISO 15693.
        const ISO_15693 = 0x0008;
    }

    /// What a reader finds wrong with itself (5.10). FLAGS-A is the high byte.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct Diagnostics: u16 {
        /// The power amplifier is too hot. The field stays off until a reset.
        const OVERHEATED = 0x8000;
        /// The antenna is far from 50 ohms: detuned, missing or shorted.
        const ANTENNA_IMPEDANCE = 0x0400;
        /// There is too much noise at the antenna.
        const NOISE = 0x0200;
        /// The DC supply on the antenna output is shorted.
        const DC_POWER = 0x0004;
    }
}

impl Diagnostics {
    pub(super) fn read(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        data.u16_be().map(Self::from_bits_retain)
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_empty() {
            return f.write_str("no fault");
        }
        for (i, flag) in self.iter().enumerate() {
            f.write_str(if i == 0 { "" } else { ", " })?;
            match flag {
                Self::OVERHEATED => f.write_str("overheated"),
                Self::ANTENNA_IMPEDANCE => f.write_str("antenna detuned or shorted"),
                Self::NOISE => f.write_str("too much noise"),
                Self::DC_POWER => f.write_str("DC output shorted"),
                other => write!(f, "undocumented flags {:04X}", other.bits()),
            }?;
        }
        Ok(())
    }
}

/// A reader's model and firmware. Displays as the firmware version: `2.06`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Version {
    /// The firmware's major version.
    pub major: u8,
    /// Its minor version.
    pub minor: u8,
    /// Its development revision, zero in a released firmware.
    pub development: u8,
    /// HW-TYPE: the hardware's option bits.
    pub hardware: u8,
    /// SW-TYPE: FEIG's number for the model. See [`Self::model`].
    pub reader_type: u8,
    /// The tags that the firmware supports.
    pub tag_types: TagTypes,
}

impl Version {
    fn read(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        let [major, minor, development, hardware, reader_type] = data.array()?;
        let tag_types = TagTypes::from_bits_retain(data.u16_be()?);
        Ok(Self { major, minor, development, hardware, reader_type, tag_types })
    }

    /// The model's name, if its number is known. Where Annex E and other sources differ, this is Annex E's.
    pub fn model(&self) -> Option<&'static str> {
        Some(match self.reader_type {
            30 => "ID ISC.M01",
            31 => "ID ISC.M02",
            33 => "ID ISC.M02.M8",
            40 => "ID ISC.LR100",
            41 => "ID ISC.LR200",
            42 => "ID ISC.LR2000",
            43 => "ID ISC.LR2500-B",
            44 => "ID ISC.LR2500-A",
            45 => "ID ISC.LR1002",
            50 => "ID ISC.MU02",
            54 => "ID ISC.MRU102",
            55 => "ID ISC.MRU200",
            56 => "ID ISC.MRU200-U",
            60 => "ID ISC.PRH101",
            61 => "ID ISC.PRH101-U",
            62 => "ID ISC.PRHD102",
            63 => "ID ISC.PRH102",
            64 => "ID ISC.PRH200",
            71 => "ID ISC.PRH100-U",
            72 => "ID ISC.PRH100",
            73 => "ID ISC.MR100-U",
            74 => "ID ISC.MR100 or PR100",
            75 => "ID ISC.MR200",
            76 => "ID ISC.MR101-A",
            77 => "ID ISC.MR102",
            78 => "ID ISC.MR101-U",
            80 => "ID CPR.M02",
            81 => "ID CPR.02",
            82 => "ID CPR40.30",
            83 => "ID CPR40.0x",
            84 => "ID CPR.M03",
            85 => "ID CPR.03",
            86 => "ID CPR30",
            87 => "ID CPR.04",
            88 => "ID CPR.04-U",
            89 => "ID CPR46",
            91 => "ID ISC.LRU1002",
            92 => "ID ISC.LRU1000",
            93 => "ID ISC.LRU2000",
            94 if self.hardware == 0x01 => "ID ISC.LRU3500",
            94 => "ID ISC.LRU3000",
            100 => "ID MAX50",
            101 => "ID MAX.U1002",
            111 => "ID CPR47",
            114 => "ID CPR74",
            _ => return None,
        })
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:02}", self.major, self.minor)?;
        if self.development == 0 { Ok(()) } else { write!(f, ".{}", self.development) }
    }
}

/// A reader's version and the size of its buffers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReaderInfo {
    /// Model and firmware.
    pub version: Version,
    /// RX-BUF: the longest request it takes, in bytes.
    pub rx_buffer: u16,
    /// TX-BUF: the longest reply it sends, in bytes.
    pub tx_buffer: u16,
}

impl ReaderInfo {
    /// For a reader that does not tell yet: no known model, with an MR102's buffers.
    #[doc(hidden)]
    pub const UNKNOWN: Self = Self {
        version: Version {
            major: 0,
            minor: 0,
            development: 0,
            hardware: 0,
            reader_type: 0,
            tag_types: TagTypes::empty(),
        },
        rx_buffer: 280,
        tx_buffer: 512,
    };

    fn read(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        let version = Version::read(data)?;
        Ok(Self { version, rx_buffer: data.u16_be()?, tx_buffer: data.u16_be()? })
    }
}

/// A reader's serial number and licences, which FEIG asks for to issue upgrades.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeviceInfo {
    /// The number of this one unit.
    pub device_id: u32,
    /// The customer firmware it is licensed for.
    pub customer_licence: u32,
    /// The firmware version it is licensed for.
    pub firmware_licence: u16,
    /// The tag drivers it is licensed for.
    pub driver_licence: u16,
    /// The optional functions it is licensed for.
    pub function_licence: u16,
}

impl DeviceInfo {
    fn read(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        let info = Self {
            device_id: u32::from_be_bytes(data.array()?),
            customer_licence: u32::from_be_bytes(data.array()?),
            firmware_licence: data.u16_be()?,
            driver_licence: data.u16_be()?,
            function_licence: data.u16_be()?,
        };
        let _reserved = data.u16_be()?;
        Ok(info)
    }
}

/// The noise at the antenna, in millivolts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NoiseLevel {
    /// The lowest.
    pub min_mv: u16,
    /// The average.
    pub average_mv: u16,
    /// The highest.
    pub max_mv: u16,
}

impl NoiseLevel {
    fn read(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        Ok(Self { min_mv: data.u16_be()?, average_mv: data.u16_be()?, max_mv: data.u16_be()? })
    }
}

/// Defines a command that changes nothing and returns a fixed number of bytes.
macro_rules! query {
    ($(#[$meta:meta])* $command:ident, $name:literal, $code:expr, $data:expr, $output:ident, $len:literal) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub struct $command;

        impl Command<Feig> for $command {
            type Output = $output;
            const NAME: &'static str = $name;

            fn request(&self) -> Result<Request, InvalidInput> {
                Ok(Request::new($code, Bytes::from_static(&$data)))
            }

            fn parse(&self, reply: &Reply) -> Result<$output, ReplyError> {
                // A reader with an RF fault may say so beside a whole answer, not least when it is
                // asked for that fault.
                if reply.status == Status::RfWarning && reply.data.len() == $len {
                    return Ok(Cursor::whole(&reply.data, $output::read)?);
                }
                reply.success($output::read)
            }

            fn profile(&self) -> Profile {
                profile(Repeat::Safe, CONTROL_TIME, $len)
            }
        }
    };
}

query! {
    /// `65`: model and firmware.
    GetVersion, "get version", code::VERSION, [], Version, 7
}

query! {
    /// `66`, mode `00`: model, firmware and buffers.
    GetReaderInfo, "get reader info", code::READER_INFO, [0x00], ReaderInfo, 11
}

query! {
    /// `66`, mode `80`: serial number and licences.
    GetDeviceInfo, "get device info", code::READER_INFO, [0x80], DeviceInfo, 16
}

query! {
    /// `6D`: the noise at the antenna.
    GetNoiseLevel, "get noise level", code::NOISE_LEVEL, [], NoiseLevel, 6
}

query! {
    /// `6E`: the faults behind a status `84`.
    GetDiagnostics, "diagnostics", code::DIAGNOSTICS, [0x01], Diagnostics, 2
}

query! {
    /// `86`: the reader's timer.
    GetTimer, "get system timer", code::GET_TIMER, [], TimeOfDay, 4
}
