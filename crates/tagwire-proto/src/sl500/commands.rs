//! The commands of chapter 3, with the manual's misprints corrected as the vendor's library sends them.
//!
//! Whatever moves a card to another state is sent once: a second would find it there, and fail.

use bytes::Bytes;

use super::{BaudRate, KeyedBlock, Light, Mode, Request, Sl500, TagUid, WakeB, iso};
use crate::iso15693::Answer;
use crate::table::{commands, explain_call};
use crate::tag::mifare::Sector;
use crate::tag::{Afi, Atqa, Atqb, Rf, Sak, Secret, Uid, Wake};
use crate::wire::is_card_uid_len;
use crate::{CallError, Explanation, Ticks, UidAndAts};

commands! {
    Sl500, iso::call;

    /// `rf_init_com`: changes the rate until power-off, after answering at the old one.
    0x0101 SetBaudRate "set baud rate" Never { /** The new rate. */ rate: BaudRate } -> () [0];
    /// `rf_init_device_number`: stores a new device ID.
    0x0201 SetDeviceId "set device ID" Never { /** The new ID. */ id: u16 } -> () [0];
    /// `rf_get_device_number`: asks for the device ID.
    0x0301 GetDeviceId "get device ID" Safe {} -> u16 [2];
    /// `rf_get_model`: asks for model and firmware, such as `SL500L-0608`.
    0x0401 GetModel "get model" Safe {} -> String [32];
    /// `rf_beep`: sounds the buzzer.
    0x0601 Beep "beep" Never { /** For how long. */ time: Ticks<10> } -> () [0];
    /// `rf_light`: sets the LED.
    0x0701 SetLight "set light" Safe { /** Its colour. */ light: Light } -> () [0];
    /// `rf_init_type`: sets the air protocol, and switches the field on.
    0x0801 SetMode "set mode" Safe { /** The protocol. */ mode: Mode } -> () [0];
    /// `rf_antenna_sta`: switches the field.
    0x0C01 SetRf "set RF" Safe { /** Its new state. */ rf: Rf } -> () [0];

    /// `rf_request`: wakes type A cards.
    0x0102 RequestA "request A" Never { /** Which. */ wake: Wake } -> Atqa [2];
    /// `rf_anticoll`: finds the UID of one woken card.
    0x0202 Anticollision "anticollision" Safe {
        /** The manual sends nothing here, and the vendor's library 4. */ bytes: Option<u8>,
    } -> Uid [10];
    /// `rf_select`: makes a woken card the active one.
    0x0302 SelectA "select A" Never { /** The card. */ uid: Uid } -> Sak [1]
        needs(|it| is_card_uid_len(it.uid.as_bytes().len()), "a card's UID has 4, 7 or 10 bytes");
    /// `rf_halt`: halts the active card.
    0x0402 Halt "halt" Never {} -> () [0];
    /// `rf_M1_authentication2`: opens a sector of a Mifare Classic.
    0x0702 Authenticate "authenticate" Safe { /** A block of it, and its key. */ with: KeyedBlock } -> () [0]
        secret(|_| true);
    /// `rf_M1_read`: reads a block of a Mifare Classic, or four pages of an Ultralight.
    0x0802 ReadBlock "read block" Safe { /** The block, or the first page. */ block: u8 } -> [u8; 16] [16]
        secret(|it| Sector::is_trailer(it.block));
    /// `rf_M1_write`: writes a block.
    0x0902 WriteBlock "write block" Safe { /** The block. */ block: u8, /** Its content. */ data: [u8; 16] } -> () [0]
        secret(|it| Sector::is_trailer(it.block));
    /// `rf_M1_initval`: makes a block a value block.
    0x0A02 InitValue "initialize value" Safe { /** The block. */ block: u8, /** Its value. */ value: i32 } -> () [0];
    /// `rf_M1_readval`: reads a value block.
    0x0B02 ReadValue "read value" Safe { /** The block. */ block: u8 } -> i32 [4];
    /// `rf_M1_decrement`: lowers a value, and stores it.
    0x0C02 Decrement "decrement" Never { /** The block. */ block: u8, /** By how much. */ amount: u32 } -> () [0]
        needs(|it| i32::try_from(it.amount).is_ok(), "an amount has at most 31 bits");
    /// `rf_M1_increment`: raises a value, and stores it.
    0x0D02 Increment "increment" Never { /** The block. */ block: u8, /** By how much. */ amount: u32 } -> () [0]
        needs(|it| i32::try_from(it.amount).is_ok(), "an amount has at most 31 bits");
    /// `rf_M1_restore`: loads a value block into the card's register.
    0x0E02 Restore "restore" Safe { /** The block. */ block: u8 } -> () [0];
    /// `rf_M1_transfer`: stores the card's register in a block.
    0x0F02 Transfer "transfer" Never { /** The block. */ block: u8 } -> () [0];
    /// `rf_typea_rst`: wakes and resets a processor card with a UID of 4 bytes.
    0x1002 ResetProX "reset ProX" Never { /** Which cards. */ wake: Wake } -> UidAndAts<4> [64];
    /// `rf_cos_command`: exchanges an APDU with the active card, of either type.
    0x1102 Apdu "exchange APDU" Never { /** The command. */ apdu: Bytes } -> Bytes [249]
        needs(|it| !it.apdu.is_empty(), "the APDU is empty") secret(|_| true);
    /// `rf_ul_select`: finds and selects a woken card with a UID of 7 bytes.
    0x1202 SelectUltralight "select Ultralight" Never {} -> Uid [7];
    /// `rf_ul_write`: writes a page of an Ultralight. Pages 44 to 47 of an Ultralight C are its key.
    0x1302 WritePage "write page" Safe { /** The page. */ page: u8, /** Its content. */ data: [u8; 4] } -> () [0]
        secret(|it| !(4..40).contains(&it.page));
    /// `rf_Shc1102_Auth`: presents the password of an SHC1102.
    0x2002 Shc1102Authenticate "authenticate SHC1102" Safe { /** The password. */ password: Secret<4> } -> () [0]
        secret(|_| true);
    /// `rf_Shc1102_Read`: reads a block of an SHC1102. Block 8 is its password.
    0x2102 Shc1102Read "read SHC1102" Safe { /** The block. */ block: u8 } -> [u8; 4] [4]
        needs(|it| it.block < 16, "an SHC1102 has blocks 0 to 15") secret(|it| it.block == 8);
    /// `rf_Shc1102_Write`: writes a block of an SHC1102.
    0x2202 Shc1102Write "write SHC1102" Safe { /** The block. */ block: u8, /** Its content. */ data: [u8; 4] } -> () [0]
        needs(|it| it.block < 16, "an SHC1102 has blocks 0 to 15") secret(|it| it.block == 8);
    /// `rf_DESFire_rst`: wakes and resets a processor card with a UID of 7 bytes.
    0x3002 ResetDesfire "reset DESFire" Never { /** Which cards. */ wake: Wake } -> UidAndAts<7> [64];
    /// `rf_UC_authentication`, step 1: asks an Ultralight C for its challenge.
    0x4002 UltralightChallenge "authenticate Ultralight C" Never {} -> [u8; 8] [8] secret(|_| true);
    /// `rf_UC_authentication`, step 2: answers it.
    0x4102 UltralightAnswer "authenticate Ultralight C" Never {
        /** From [`answer_challenge`](crate::tag::mifare::answer_challenge). */ answer: [u8; 8],
    } -> () [0] secret(|_| true);
    /// `rf_UC_changekey`: gives an Ultralight C another key.
    0x4202 UltralightChangeKey "change Ultralight C key" Never { /** The new key. */ key: Secret<16> } -> () [0]
        secret(|_| true);

    /// `rf_atqb`: wakes a type B card and makes it the active one.
    0x0103 RequestB "request B" Never { /** Which cards. */ wake: WakeB } -> Atqb [14];
    /// `rf_at020_check`: presents the password of an AT88RF020.
    0x0104 At020Check "check AT88RF020 password" Safe { /** The password. */ password: Secret<8> } -> () [0]
        secret(|_| true);
    /// `rf_at020_read`: reads a page.
    0x0204 At020Read "read AT88RF020" Safe { /** The page. */ page: u8 } -> [u8; 8] [8]
        needs(|it| it.page < 32, "an AT88RF020 has pages 0 to 31");
    /// `rf_at020_write`: writes a page. Page 3 is the password.
    0x0304 At020Write "write AT88RF020" Safe { /** The page. */ page: u8, /** Its content. */ data: [u8; 8] } -> () [0]
        needs(|it| it.page < 32, "an AT88RF020 has pages 0 to 31") secret(|it| it.page == 3);
    /// `rf_at020_lock`: locks pages for good.
    0x0404 At020Lock "lock AT88RF020" Safe { /** A bit for each page. */ pages: u32 } -> () [0];
    /// `rf_at020_count`: raises the counter, and stores a signature beside it.
    0x0504 At020Count "count on AT88RF020" Never { /** The signature. */ signature: [u8; 6] } -> () [0];
    /// `rf_at020_deselect`, which the manual prints as a second `rf_at020_count`: halts the card.
    0x0604 At020Deselect "deselect AT88RF020" Never {} -> () [0];
    /// `rf_st_select`: finds and selects an SR176 or an SRIX4K, and gives its chip ID.
    0x0105 StSelect "select ST chip" Never {} -> u8 [1];
    /// `rf_st_completion`: deactivates it until it loses power.
    0x0205 StComplete "deactivate ST chip" Never {} -> () [0];
    /// `rf_sr176_readblock`: reads a block, which has 2 bytes.
    0x0305 Sr176Read "read SR176" Safe { /** The block. */ block: u8 } -> [u8; 2] [2]
        needs(|it| it.block < 16, "an SR176 has blocks 0 to 15");
    /// `rf_sr176_writeblock`: writes a block.
    0x0405 Sr176Write "write SR176" Safe { /** The block. */ block: u8, /** Its content. */ data: [u8; 2] } -> () [0]
        needs(|it| (4..15).contains(&it.block), "blocks 4 to 14 of an SR176 can be written");
    /// `rf_sr176_protectblock`: locks blocks for good.
    0x0505 Sr176Protect "protect SR176" Safe { /** Bit n locks blocks 2n and 2n + 1. */ register: u8 } -> () [0];
    /// `rf_srix4k_readblock`: reads a block.
    0x0605 Srix4kRead "read SRIX4K" Safe { /** The block. */ block: u8 } -> [u8; 4] [4]
        needs(|it| matches!(it.block, ..128 | 255), "an SRIX4K has blocks 0 to 127, and 255");
    /// `rf_srix4k_writeblock`: writes a block.
    0x0705 Srix4kWrite "write SRIX4K" Safe { /** The block. */ block: u8, /** Its content. */ data: [u8; 4] } -> () [0]
        needs(|it| it.block < 128, "blocks 0 to 127 of an SRIX4K can be written");
    /// `rf_srix4k_getuid`: asks for the UID.
    0x0905 Srix4kGetUid "get SRIX4K UID" Safe {} -> TagUid [8];
    /// `rf_srix4k_writelockreg`, which the manual omits: locks blocks for good.
    0x0A05 Srix4kProtect "protect SRIX4K" Safe {
        /** A clear bit 0 locks blocks 7 and 8, and a clear bit n block 8 + n. */ register: u8,
    } -> () [0];

    /// `ISO15693_Inventorys`: lists up to four tags that are not quiet.
    0x0010 Inventory "inventory" Safe {} -> Vec<Answer> [36];
    /// `ISO15693_Inventory`: finds the one tag that is not quiet.
    0x0110 InventoryOne "inventory of one" Safe {} -> Answer [9];
    /// `Srf55vp_Read`: reads a page of an Infineon my-d in its own mode.
    0x1010 InfineonRead "read Infineon page" Safe { /** The tag. */ uid: TagUid, /** The page. */ page: u8 } -> [u8; 8] [8]
        needs(|it| it.uid.0.iso15693().is_ok(), "an ISO 15693 UID has 8 bytes");
    /// `SRF55V_Inventorys`: lists up to four Infineon tags of one application family.
    0x1410 InfineonInventory "Infineon inventory" Safe { /** The family. */ afi: Afi } -> Vec<Answer> [36];
    /// `rf_transceive`: sends an ISO 15693 request, and returns the reply. The reader does the CRC.
    0x0106 Transceive "transceive" Never { /** The request, from its flags on. */ frame: Bytes } -> Bytes [249]
        needs(|it| !it.frame.is_empty(), "the frame is empty")
        // All but Inventory and Get System Information.
        secret(|it| !matches!(it.frame[..], [_, 0x01 | 0x2B, ..]));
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
        explain_call(
            header(self.address, self.command),
            Call::try_from(self),
            Call::explain,
            &self.data,
        )
    }
}

pub(super) fn header(address: u16, command: u16) -> Explanation {
    let mut out =
        Explanation::new(name(command).or(iso::name(command)).unwrap_or("unknown command"));
    out.field("address", format_args!("0x{address:04X}")).value("command", &command.to_be_bytes());
    out
}
