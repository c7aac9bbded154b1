//! What lies behind the checksums: requests as a reader takes them, each command's reply parser,
//! FEIG's notification records, and `explain`.
//!
//! The input is a byte that chooses the protocol, the length of the request's data, two bytes for the
//! command, the request's data, the reply's status, and the reply's data.
#![no_main]

use std::fmt::Debug;
use std::hint::black_box;

use bytes::Bytes;
use tagwire_proto::{Command, Explanation, Frames, dl990, feig, iso15693, rr9036, sl500};

/// Parses the reply. Returns the command's own request, unless it refuses to build one.
fn run<P: Frames, C: Command<P, Output: Debug> + Debug>(
    command: &C,
    reply: &P::Reply,
) -> Option<P::Request> {
    black_box((format!("{command:?}"), command.profile()));
    black_box(command.parse(reply).map(|it| format!("{it:?}")).map_err(|it| it.to_string())).ok();
    command.request().ok()
}

fn check_explanation(explanation: &Explanation) {
    assert!(explanation.fields.iter().any(|field| field.0 == "address"));
    for (name, text) in &explanation.fields {
        assert!(!text.contains(char::is_control), "{name} could steer a terminal: {text:?}");
    }
}

/// Checks a request and its reply. The cases of `Call` are listed as those that hold their command and
/// those that are only its name.
macro_rules! exchange {
    ($module:ident::$protocol:ident, $request:expr, $reply:expr;
     $($holding:ident)*; $($bare:ident)*; $($iso:ident)?) => {{
        use $module::{Call, $protocol as P};
        let (request, reply) = ($request, $reply);
        check_explanation(&request.explain());
        check_explanation(&reply.explain());
        if let Ok(call) = Call::try_from(&request) {
            let rebuilt = match &call {
                $(Call::$holding(it) => run::<P, _>(it, &reply),)*
                $(Call::$bare => run::<P, _>(&$module::$bare, &reply),)*
                $(Call::$iso(call) => match call {
                    iso15693::Call::StayQuiet(it) => run::<P, _>(it, &reply),
                    iso15693::Call::Select(it) => run::<P, _>(it, &reply),
                    iso15693::Call::ResetToReady(it) => run::<P, _>(it, &reply),
                    iso15693::Call::GetSystemInfo(it) => run::<P, _>(it, &reply),
                    iso15693::Call::GetSecurityStatus(it) => run::<P, _>(it, &reply),
                    iso15693::Call::Modify(it) => run::<P, _>(it, &reply),
                    iso15693::Call::ReadBlocks(it) => {
                        if let Ok(blocks) = Command::<P>::parse(it, &reply) {
                            assert_eq!(blocks.count(), usize::from(it.span.count));
                        }
                        run::<P, _>(it, &reply)
                    }
                },)?
                other => panic!("add {other:?} to this target"),
            };
            if let Some(rebuilt) = rebuilt {
                assert_eq!(Call::try_from(&rebuilt), Ok(call), "a command changes on the wire");
            }
        }
    }};
}

/// Records are stretches of the frame, in its order, and hold no more than their own bytes.
fn check_records(reply: &feig::Reply) {
    let Some(feig::Push::Records(notification)) = feig::Push::parse(reply) else { return };
    let mut rest = &reply.data[..];
    for record in notification.records {
        let at = rest.windows(record.raw.len()).position(|it| it == record.raw);
        rest = &rest[at.expect("a record is part of its frame") + record.raw.len()..];
        let uid = record.uid.map_or(0, |it| it.as_bytes().len());
        let data = record.data.map_or(0, |it| it.as_bytes().len());
        assert!(2 + uid + data + record.tail.len() <= record.raw.len());
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let &[choice, len, high, low, ref rest @ ..] = input else { return };
    let Some((asked, &[status, ref data @ ..])) = rest.split_at_checked(len.into()) else { return };
    let (asked, data) = (Bytes::copy_from_slice(asked), Bytes::copy_from_slice(data));
    match choice % 4 {
        0 => {
            let (framing, status) = (feig::Framing::Advanced, status.into());
            let reply = feig::Reply { framing, address: 0, command: high, status, data };
            check_records(&reply);
            black_box(
                iso15693::GetSystemInfo(tagwire_proto::tag::Target::Any).parse_on_air(&reply.data),
            )
            .ok();
            exchange!(feig::Feig, feig::Request::new(high, asked), reply;
                SetRf SetOutputs SetTimer Login ReadConfig WriteConfig ResetConfig Transparent
                Inventory StayQuiet LockBlocks ReadBlocks WriteBlocks Select ResetToReady WriteAfi
                LockAfi WriteDsfid LockDsfid GetSystemInfo GetSecurityStatus;
                GetBufferInfo ClearBuffer InitializeBuffer ForceNotify DetectBaudRate
                StartFlashLoader SoftwareReset SystemReset GetVersion GetReaderInfo GetDeviceInfo
                RfReset GetNoiseLevel GetDiagnostics GetTimer;
            );
        }
        1 => {
            let reply = rr9036::Reply { address: 0, status: status.into(), data };
            exchange!(rr9036::Rr9036, rr9036::Request::new(high, low, asked), reply;
                GetReaderInfo CloseRf OpenRf SetAddress SetScanTime Inventory InventoryByAfi;
                ; Iso15693
            );
        }
        2 => {
            let command = u16::from_be_bytes([high, low]);
            let reply = sl500::Reply { address: 0, command, status: status.into(), data };
            exchange!(sl500::Sl500, sl500::Request::new(command, asked), reply;
                SetBaudRate SetDeviceId GetDeviceId GetModel Beep SetLight SetMode SetRf RequestA
                Anticollision SelectA Halt Authenticate ReadBlock WriteBlock InitValue ReadValue
                Decrement Increment Restore Transfer ResetProX Apdu SelectUltralight WritePage
                Shc1102Authenticate Shc1102Read Shc1102Write ResetDesfire UltralightChallenge
                UltralightAnswer UltralightChangeKey RequestB At020Check At020Read At020Write
                At020Lock At020Count At020Deselect StSelect StComplete Sr176Read Sr176Write
                Sr176Protect Srix4kRead Srix4kWrite Srix4kGetUid Srix4kProtect Inventory
                InventoryOne InfineonRead InfineonInventory Transceive;
                ; Iso15693
            );
        }
        _ => {
            let reply = dl990::Reply { delimiters: Default::default(), address: 0, status, data };
            exchange!(dl990::Dl990, dl990::Request::new(high, asked), reply;
                SetAddress SetBaudRate SetSerialNumber GetSerialNumber SetUserData GetUserData
                GetVersion BlinkLed1 BlinkLed2 Beep RequestA AnticollisionA SelectA HaltA MifareRead
                MifareWrite MifareInitValue MifareDecrement MifareIncrement FindCard TransferA
                RequestB AnticollisionB AttribB ResetB TransferB Inventory Transfer15693;
                ; Iso15693
            );
        }
    }
});
