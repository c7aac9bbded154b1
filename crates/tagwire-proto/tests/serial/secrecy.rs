//! Which of the frames that a caller composes may be logged.

use tagwire_proto::{Command, dl990, hex, rr9036, sl500};

#[test]
fn a_raw_frame_is_secret_unless_it_is_known_to_hold_none() {
    let frame = |text| bytes::Bytes::from(hex::parse(text).unwrap());
    // Deselect, anticollision and select; then an NTAG's PWD_AUTH, and a select that goes on.
    let type_a = [("C2", false), ("9520", false), ("95700102030404", false)];
    for (text, is_secret) in
        type_a.into_iter().chain([("1B01020304", true), ("9570010203040405", true)])
    {
        let command =
            dl990::TransferA { crc: dl990::Crc::Append, frame: dl990::Counted(frame(text)) };
        assert_eq!(command.profile().secret, is_secret, "{text}");
    }
    // Inventory and system information; then a SLIX's Set Password, and a write.
    for (text, is_secret) in
        [("260100", false), ("022B", false), ("02B3040401020304", true), ("022100", true)]
    {
        assert_eq!(sl500::Transceive { frame: frame(text) }.profile().secret, is_secret, "{text}");
    }
    // A read, and an authentication.
    assert_eq!(
        [0x0510, 0x0702].map(|it| sl500::Request::new(it, vec![]).profile().secret),
        [false, true]
    );
    let raw = |(command, state)| rr9036::Request::new(command, state, vec![]).profile().secret;
    assert_eq!([(0x01, 0x06), (0x01, 0xF0), (0xB3, 0x00)].map(raw), [false, true, true]);
    // An inventory and a read of ISO 15693 blocks; then a write, and a MIFARE read with its key.
    let raw = |command| dl990::Request::new(command, vec![]).profile().secret;
    assert_eq!([0x10, 0x11, 0x12, 0x20].map(raw), [false, false, true, true]);
}
