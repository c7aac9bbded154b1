//! The reader's own commands (7.2), and the inventory (7.1.1).

use std::time::Duration;

use super::{Request, Rr9036, iso};
use crate::cursor::Cursor;
use crate::iso15693::Answer;
use crate::table::{commands, explain_call};
use crate::tag::Afi;
use crate::wire::Take;
use crate::{CallError, Explanation, Malformed, Ticks};

commands! {
    Rr9036, iso::call;

    /// Asks for the reader's version and scan time.
    0x00F0 GetReaderInfo "get reader info" Safe {} -> ReaderInfo [8];
    /// Switches the field off.
    0x01F0 CloseRf "close RF" Safe {} -> () [0];
    /// Switches the field on.
    0x02F0 OpenRf "open RF" Safe {} -> () [0];
    /// Stores a new address. A second one would go to the old address.
    0x03F0 SetAddress "set address" Never {
        /// From 0 to 254.
        address: u8,
    } -> () [0] needs(|it| it.address != 0xFF, "the address must be from 0 to 254");
    /// Stores how long an inventory may take.
    0x04F0 SetScanTime "set scan time" Safe {
        /// From 300 ms to 25.5 s.
        time: Ticks<100>,
    } -> () [0] needs(|it| it.time.0 >= 3, "the shortest scan time is 300ms");
    /// Finds one tag that is not quiet, and makes it quiet, so a second would find another.
    0x0100 Inventory "inventory" Never {} -> Answer [9];
    /// Like [`Inventory`], among the tags of one application family.
    0x0101 InventoryByAfi "inventory by AFI" Never {
        /// The family.
        afi: Afi,
    } -> Answer [9];
}

/// What a reader says about itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReaderInfo {
    /// The firmware's major version.
    pub major: u8,
    /// Its minor version.
    pub minor: u8,
    /// The vendor's number for the model: `0x45` in the manual, `0x55` in the vendor's software.
    pub reader_type: u8,
    /// A bit for each air protocol. `0x0008` is ISO 15693.
    pub tag_types: u16,
    /// How long an inventory may take.
    pub scan_time: Duration,
}

impl ReaderInfo {
    /// The firmware's version: `3.80`.
    pub fn firmware(&self) -> String {
        format!("{}.{:02}", self.major, self.minor)
    }
}

impl Take for ReaderInfo {
    fn take(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        let [major, minor, _, _, reader_type] = data.array()?;
        Ok(Self {
            major,
            minor,
            reader_type,
            tag_types: data.u16_be()?,
            scan_time: Ticks::<100>::take(data)?.into(),
        })
    }

    fn show(&self) -> String {
        format!(
            "firmware {}, type {:02X}, scan time {:?}",
            self.firmware(),
            self.reader_type,
            self.scan_time
        )
    }
}

impl TryFrom<&Request> for Call {
    type Error = CallError;

    fn try_from(request: &Request) -> Result<Self, CallError> {
        Self::parse(request.code(), &request.data)
    }
}

impl Request {
    /// Says what the request asks for.
    pub fn explain(&self) -> Explanation {
        let mut out = Explanation::new(name(self.code()).unwrap_or("unknown command"));
        out.field("address", self.address)
            .value("command", &[self.command])
            .value("state", &[self.state]);
        explain_call(out, Call::try_from(self), Call::explain, &self.data)
    }
}
