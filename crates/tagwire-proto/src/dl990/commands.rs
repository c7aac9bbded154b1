//! The commands of chapters 5 to 9, as the manual's examples and captures of related readers have them.
//!
//! Whatever moves a card to another state is sent once: a second would find it there, and fail. So is a
//! one-step write, as a second could hit another card.

use bytes::Bytes;

use super::{
    AfterFinding, BaudRate, BlockAccess, CardBlocks, CardValue, Counted, Crc, Dl990, Done, Filter,
    FoundA, FoundB, MAX_DATA, OneTypeB, Pulses, Request, ResetPupi, SectorAccess, SerialNumber,
    Tags, iso,
};
use crate::table::{commands, explain_call};
use crate::tag::{Atqa, Pupi, Uid, Wake};
use crate::wire::is_card_uid_len;
use crate::{CallError, Explanation};

commands! {
    Dl990, iso::call;

    /// Stores a new station ID.
    0x80 SetAddress "set address" Never { /** The new ID. */ address: u8 } -> u8 [1]
        fits(|it, set| *set == it.address);
    /// Stores a new rate, which applies after the reply.
    0x81 SetBaudRate "set baud rate" Never { /** The new rate. */ rate: BaudRate } -> BaudRate [1]
        fits(|it, set| *set == it.rate);
    /// Stores a serial number. On related readers this command writes other settings.
    0x82 SetSerialNumber "set serial number" Safe { /** The number. */ serial: [u8; 8] } -> Done [1];
    /// Asks for the serial number.
    0x83 GetSerialNumber "get serial number" Safe {} -> SerialNumber [17];
    /// Stores the user's own bytes at the start of one of four areas.
    0x84 SetUserData "set user data" Safe { /** From 0 to 3. */ area: u8, /** Up to 120 bytes. */ data: Counted } -> Done [1]
        needs(|it| it.area < 4 && (1..=120).contains(&it.data.0.len()), "user data is 1 to 120 bytes, in area 0 to 3");
    /// Reads them.
    0x85 GetUserData "get user data" Safe { /** From 0 to 3. */ area: u8, /** Up to 120. */ len: u8 } -> Bytes [120]
        needs(|it| it.area < 4 && (1..=120).contains(&it.len), "user data is 1 to 120 bytes, in area 0 to 3")
        fits(|it, data| data.len() == usize::from(it.len));
    /// Asks for the firmware's name and version.
    0x86 GetVersion "get version" Safe {} -> String [32];
    /// Blinks the first LED, which only modules with two have.
    0x87 BlinkLed1 "blink LED 1" Never { /** The rhythm. */ pulses: Pulses } -> Done [1]
        needs(|it| it.pulses.on.0 < 50, "a pulse lasts at most 980ms");
    /// Blinks the second LED, or the only one.
    0x88 BlinkLed2 "blink LED 2" Never { /** The rhythm. */ pulses: Pulses } -> Done [1]
        needs(|it| it.pulses.on.0 < 50, "a pulse lasts at most 980ms");
    /// Sounds the buzzer.
    0x89 Beep "beep" Never { /** The rhythm. */ pulses: Pulses } -> Done [1]
        needs(|it| it.pulses.on.0 < 50, "a pulse lasts at most 980ms");

    /// Wakes type A cards.
    0x03 RequestA "request A" Never { /** Which. */ wake: Wake } -> Atqa [2];
    /// Finds the UID of one woken card.
    0x04 AnticollisionA "anticollision A" Safe {} -> FoundA [8];
    /// Makes a woken card the active one.
    0x05 SelectA "select A" Never { /** The card. */ uid: Uid } -> Uid [7]
        needs(|it| is_card_uid_len(it.uid.as_bytes().len()), "a card's UID has 4, 7 or 10 bytes");
    /// Halts the active card.
    0x06 HaltA "halt A" Never {} -> Done [1];

    /// Finds a Mifare Classic, opens a sector, and reads from it.
    0x20 MifareRead "read Mifare blocks" Safe { /** The blocks. */ blocks: BlockAccess } -> CardBlocks [71]
        needs(|it| it.blocks.is_valid(), "one command takes 1 to 4 blocks of one sector")
        fits(|it, read| read.blocks.len() == usize::from(it.blocks.1.count)) secret(|_| true);
    /// Finds a Mifare Classic, opens a sector, and writes to it.
    0x21 MifareWrite "write Mifare blocks" Never { /** The blocks. */ blocks: BlockAccess, /** Their content. */ data: Bytes } -> Uid [7]
        needs(|it| it.blocks.is_valid() && it.data.len() == 16 * usize::from(it.blocks.1.count), "one command takes 1 to 4 blocks of one sector")
        secret(|_| true);
    /// Finds a Mifare Classic, and sets a sector up to hold a value.
    0x22 MifareInitValue "initialize value" Never { /** The sector. */ sector: SectorAccess, /** The value. */ value: i32 } -> Uid [7]
        secret(|_| true);
    /// Finds a Mifare Classic, and lowers a sector's value.
    0x23 MifareDecrement "decrement" Never { /** The sector. */ sector: SectorAccess, /** By how much. */ amount: u32 } -> CardValue [11]
        needs(|it| i32::try_from(it.amount).is_ok(), "an amount has at most 31 bits") secret(|_| true);
    /// Finds a Mifare Classic, and raises a sector's value.
    0x24 MifareIncrement "increment" Never { /** The sector. */ sector: SectorAccess, /** By how much. */ amount: u32 } -> CardValue [11]
        needs(|it| i32::try_from(it.amount).is_ok(), "an amount has at most 31 bits") secret(|_| true);
    /// Wakes, finds and selects a type A card.
    0x25 FindCard "find card" Never { /** Which cards. */ wake: Wake, /** What becomes of it. */ then: AfterFinding } -> FoundA [8];
    /// Sends a raw frame to a type A card.
    0x28 TransferA "transfer A" Never { /** Whether to add a CRC. */ crc: Crc, /** The frame. */ frame: Counted } -> Bytes [254]
        needs(|it| (1..MAX_DATA - 1).contains(&it.frame.0.len()), "a frame has 1 to 78 bytes")
        // All but deselect, anticollision and select.
        secret(|it| !matches!(it.frame.0[..], [0xC2] | [0x93 | 0x95 | 0x97, 0x20] | [0x93 | 0x95 | 0x97, 0x70, _, _, _, _, _]));

    /// Wakes a type B card. 8.1.1 describes two parameters, and shows none.
    0x09 RequestB "request B" Never {} -> OneTypeB [15];
    /// Picks one of several type B cards.
    0x0A AnticollisionB "anticollision B" Never {} -> FoundB [15];
    /// Makes a woken type B card the active one.
    0x0B AttribB "attrib B" Never { /** The card. */ pupi: Pupi } -> Done [1];
    /// Wakes a type B card and makes it the active one.
    0x0C ResetB "reset B" Never {} -> ResetPupi [5];
    /// Sends raw bytes to the active type B card.
    0x0D TransferB "transfer B" Never { /** The bytes. */ frame: Counted } -> Bytes [254]
        needs(|it| (1..MAX_DATA).contains(&it.frame.0.len()), "a frame has 1 to 79 bytes") secret(|_| true);

    /// Lists some of the ISO 15693 tags that are not quiet: three to six at most.
    0x10 Inventory "inventory" Safe { /** Which tags. */ filter: Filter } -> Tags [61];
    /// Sends an ISO 15693 request, and returns the reply. The reader does the CRC.
    0x1D Transfer15693 "transfer ISO 15693" Never { /** The request, from its flags on. */ frame: Counted } -> Bytes [254]
        needs(|it| (1..MAX_DATA).contains(&it.frame.0.len()), "a frame has 1 to 79 bytes") secret(|_| true);
}

impl TryFrom<&Request> for Call {
    type Error = CallError;

    fn try_from(request: &Request) -> Result<Self, CallError> {
        Self::parse(request.command, &request.data)
    }
}

impl Request {
    /// Says what the request asks for.
    pub fn explain(&self) -> Explanation {
        let mut out = Explanation::new(name(self.command).unwrap_or("unknown command"));
        out.value("delimiters", &self.delimiters.bytes())
            .field("address", self.address)
            .value("command", &[self.command]);
        if let Some((mask, plain)) = super::masked::take_mask(&self.data)
            .filter(|_| out.name == <Inventory as crate::Command<Dl990>>::NAME)
        {
            out.field("mask", mask);
            return explain_call(
                out,
                Call::parse(self.command, &plain.to_vec().into()),
                Call::explain,
                &self.data,
            );
        }
        explain_call(out, Call::try_from(self), Call::explain, &self.data)
    }
}
