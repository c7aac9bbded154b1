//! Control commands, transparent commands and I-Code 1 tags, against the simulator.

use tagwire::feig::{
    Diagnostics, Listen, Output, OutputState, Reader, Signal, Storage, TimeOfDay, Transparent,
};
use tagwire::{Endpoint, ErrorKind, Outcome, Permanently, Protocol, TagKind, Target};
use tagwire_proto::hex;
use tagwire_sim::feig::{ICode1Tag, Mr102};
use tagwire_sim::{Field, Iso15693Tag};

use crate::wire::bytes;
use crate::{changes, ms, open, pattern, pause};

#[tokio::test(start_paused = true)]
async fn it_tells_of_itself_and_a_status_84_comes_with_its_diagnosis() {
    let sim = Mr102::new(&Field::from_iter([Iso15693Tag::slix(1)]));
    let reader = open(&sim).await;
    assert_eq!(reader.version().await.unwrap(), reader.info().await.unwrap().version);
    assert_eq!(reader.device_info().await.unwrap().device_id, 1);
    assert_eq!(reader.diagnostics().await.unwrap(), Diagnostics::empty());
    let quiet = reader.noise_level().await.unwrap();

    let faults = Diagnostics::NOISE | Diagnostics::ANTENNA_IMPEDANCE;
    sim.set_diagnostics(faults);
    assert!(reader.noise_level().await.unwrap().min_mv > quiet.max_mv);
    let read = reader.tag(Target::Any).read(0..1).await;
    for error in [reader.inventory().await.unwrap_err(), read.unwrap_err()] {
        assert_eq!((error.status(), error.diagnostics()), (Some(0x84), Some(faults)));
        assert!(
            error.to_string().ends_with("antenna detuned or shorted, too much noise"),
            "{error}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn outputs_and_the_timer_last_until_a_reset() {
    let sim = Mr102::new(&Field::new());
    let reader = open(&sim).await;
    let green = Signal::new(Output::GreenLed, OutputState::On);
    let red = Signal::new(Output::RedLed, OutputState::FlashingSlowly).lasting(ms(2000));
    let leds = || [Output::GreenLed, Output::RedLed].map(|it| sim.output(it));
    reader.set_outputs([green, red]).await.unwrap();
    assert_eq!(leds(), [Some(OutputState::On), Some(OutputState::FlashingSlowly)]);
    reader.set_timer(TimeOfDay::new(ms(86_399_000)).unwrap()).await.unwrap();
    pause(61_000).await;
    assert_eq!(leds(), [Some(OutputState::On), None]);
    assert_eq!(reader.timer().await.unwrap().to_string(), "00:01:00.000");

    reader.software_reset().await.unwrap();
    assert_eq!(leds(), [None, None]);
    assert!(reader.timer().await.unwrap().since_midnight() < ms(1000));
}

#[tokio::test(start_paused = true)]
async fn the_handle_survives_a_reset_that_ends_its_connection() {
    let sim = Mr102::builder(&Field::from_iter([Iso15693Tag::slix(1)])).boot_time(ms(3000)).build();
    let connect = move || std::future::ready(Ok(sim.connect()));
    let reader = Reader::open(Endpoint::connector(Protocol::Feig, connect)).await.unwrap();
    reader.system_reset().await.unwrap();
    assert_eq!(reader.inventory().await.unwrap().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn the_flash_loader_needs_the_readers_own_address() {
    let sim = Mr102::new(&Field::new());
    let error = open(&sim).await.start_flash_loader(Permanently).await.unwrap_err();
    assert_eq!((error.kind(), error.outcome()), (ErrorKind::InvalidInput, Outcome::NotSent));

    let endpoint = Endpoint::stream(Protocol::Feig, sim.connect_serial()).address(0);
    let reader = Reader::open(endpoint.timing(tagwire::Timing::Strict)).await.unwrap();
    reader.start_flash_loader(Permanently).await.unwrap();
    assert_eq!(reader.version().await.unwrap_err().kind(), ErrorKind::Timeout);
}

async fn raw(
    reader: &Reader,
    listen: Listen,
    frame: &str,
    len: usize,
) -> Result<String, ErrorKind> {
    let reply = reader.transparent(Transparent::new(listen, bytes(frame), len)).await;
    let reply = reply.map_err(|error| error.kind())?;
    let answers: Vec<_> = reply.answers.iter().map(|it| hex::encode(it)).collect();
    Ok(answers.join(" ") + if reply.disturbed { " ?" } else { "" })
}

#[tokio::test(start_paused = true)]
async fn transparent_commands_reach_the_tags_in_all_six_modes() {
    let field = Field::from_iter([Iso15693Tag::slix(1)]);
    let reader = open(&Mr102::new(&field)).await;
    let option = Listen::WriteWithOption(ms(20));
    for (listen, frame, len, answer) in [
        (Listen::Write, "02 21 00 11223344", 1, Ok("00")),
        (option, "62 21 01000000500104E0 01 55667788", 1, Ok("00")),
        (Listen::Read, "02 23 00 01", 9, Ok("001122334455667788")),
        (Listen::Grid(20), "02 22 00", 1, Ok("00")),
        (Listen::Write, "02 21 00 00000000", 1, Ok("0112")),
        (Listen::Read, "02 20 FF", 5, Ok("0110")),
        (Listen::Inventory(ms(1)), "26 01 00", 10, Ok("000001000000500104E0")),
        (Listen::Unchecked, "02 26", 1, Ok("0078F0")),
        (Listen::Unchecked, "02 26", 2, Err(ErrorKind::NoTag)),
        (Listen::Read, "02 20 00", 4, Err(ErrorKind::Radio)),
        (Listen::Read, "02 21 02 00000000", 1, Err(ErrorKind::NoTag)),
    ] {
        assert_eq!(raw(&reader, listen, frame, len).await, answer.map(str::to_owned), "{frame}");
    }
    assert_eq!(
        reader.tag(field.uids()[0]).read(0..2).await.unwrap().to_string(),
        "1122334455667788"
    );

    let own_crc = Transparent::new(Listen::Read, bytes("26 01 00 F60A"), 10).without_crc();
    assert_eq!(reader.transparent(own_crc).await.unwrap().answers.len(), 1);
    // Two of these share a slot, until a mask tells them apart.
    for serial in [0x02, 0x12] {
        field.insert(Iso15693Tag::slix(serial));
    }
    let slots = async |frame| raw(&reader, Listen::Inventory(ms(1)), frame, 10).await.unwrap();
    assert_eq!(slots("06 01 00").await, "000001000000500104E0 ?");
    assert_eq!(slots("06 01 04 02").await, "000002000000500104E0 000012000000500104E0");
}

#[tokio::test(start_paused = true)]
async fn i_code_1_tags_are_listed_read_and_written() {
    let sim = Mr102::new(&Field::from_iter([Iso15693Tag::slix(1)]));
    let uid = sim.insert(ICode1Tag::new(0x0000_0000_05A3_B2E0));
    let reader = open(&sim).await;
    let seen = reader.inventory().await.unwrap()[1];
    assert_eq!((seen.uid, seen.kind, seen.dsfid), (uid, TagKind::ICode1, None));

    let tag = reader.tag(uid);
    tag.write_verified(0, &pattern(48)).await.unwrap();
    assert_eq!(tag.read(..).await.unwrap().as_bytes(), pattern(48));
    assert_eq!(tag.read(12..13).await.unwrap_err().status(), Some(0x04));
    assert_eq!(tag.lock(0..1, Permanently).await.unwrap_err().status(), Some(0x05));

    reader.configure(&changes("tag-drv-iso15693=false"), Storage::Ram).await.unwrap();
    assert_eq!(reader.inventory().await.unwrap().only().unwrap().uid, uid);
    reader.reset_rf().await.unwrap();
    assert_eq!(reader.tag(Target::Any).read(1..2).await.unwrap().as_bytes(), &pattern(8)[4..]);
    assert_eq!(reader.tag(Target::Any).write(0, &[0; 4]).await.unwrap_err().status(), Some(0x05));
    assert_eq!(sim.remove(uid).unwrap().memory(), pattern(48));
}

#[cfg(unix)]
#[tokio::test(flavor = "multi_thread")]
async fn the_baud_rate_is_found_and_followed_through_a_reset() {
    let server = Mr102::builder(&Field::new()).baud(9600).build().serve_pty().unwrap();
    assert_eq!(Reader::open(server.url()).await.unwrap_err().kind(), ErrorKind::Timeout);
    assert_eq!(Reader::detect_baud_rate(server.url()).await.unwrap().baud, 9600);

    let reader = Reader::open(format!("{}?baud=9600", server.url())).await.unwrap();
    reader.configure(&changes("baud=115200 parity=odd"), Storage::Eeprom).await.unwrap();
    reader.software_reset().await.expect("the interface stays as it is");
    reader.system_reset().await.unwrap();
    reader.version().await.unwrap();
    reader.close().await;
    assert_eq!(Reader::detect_baud_rate(server.url()).await.unwrap().baud, 115_200);
}

#[tokio::test(start_paused = true)]
async fn only_a_serial_port_has_a_baud_rate_to_find() {
    let endpoint = Endpoint::stream(Protocol::Feig, Mr102::new(&Field::new()).connect());
    assert_eq!(
        tokio::spawn(Reader::detect_baud_rate(endpoint)).await.unwrap().unwrap_err().kind(),
        ErrorKind::Unsupported
    );
}
