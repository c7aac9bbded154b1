//! The SL500's own commands, its modes and models, and what it adds for ISO 15693.

use tagwire::sl500::{Light, Reader, Status};
use tagwire::{Afi, BlockSize, ErrorKind, Outcome, Permanently, Protocol, Rf, Wake};
use tagwire_sim::sl500::{Mode, Quirk, Sl500};
use tagwire_sim::{Card, Field, Iso15693Tag};

use crate::{Wire, is_refused_unsent, kind, ms, open_sl500, serial, uids};

fn mixed_field() -> Field {
    let field = Field::from_iter([Iso15693Tag::slix(1).with_data(0, b"book")]);
    field.insert_card(Card::classic_1k(&[1, 2, 3, 4]));
    field.insert_card(Card::processor_b([5, 6, 7, 8], |_| vec![0x90, 0x00]));
    field
}

#[tokio::test(start_paused = true)]
async fn system_commands() {
    let sim = Sl500::new(&Field::new()).with_model("SL500F-0608\0");
    let reader = open_sl500(&sim).await;
    assert_eq!(
        (reader.model().await.unwrap().as_str(), reader.address().await.unwrap()),
        ("SL500F-0608", 0x1211)
    );
    // A session does not hold these up.
    let session = reader.type_a().await;
    reader.beep(ms(1700)).await.unwrap();
    reader.set_light(Light::Yellow).await.unwrap();
    drop(session);
    assert_eq!((sim.beeped(), sim.light()), (ms(1700), Light::Yellow));
    reader.set_rf(Rf::Off).await.unwrap();
    assert_eq!(sim.mode(), None);
    reader.set_rf(Rf::On).await.unwrap();
    assert_eq!(sim.mode(), Some(Mode::TypeA));
    assert_eq!(reader.raw(0x0301, &[]).await.unwrap().data, [0x11, 0x12][..]);
    assert_eq!(reader.raw(0x0501, &[]).await.unwrap().status, Status::Unsupported);
    is_refused_unsent(reader.beep(ms(2551)).await);
    is_refused_unsent(reader.set_baud_rate(1200).await);
    is_refused_unsent(reader.raw(0x1102, &[0; 251]).await);
}

#[tokio::test(start_paused = true)]
async fn each_command_finds_the_reader_in_its_mode_even_after_a_restart() {
    let field = mixed_field();
    let sim = Sl500::new(&field);
    let reader = open_sl500(&sim).await;
    let tag = reader.tag(field.uids()[0]);
    for round in 0..2 {
        assert_eq!(tag.read(0..1).await.unwrap().as_bytes(), b"book");
        sim.restart();
        tag.lock(round..=round, Permanently).await.unwrap();
        sim.restart();
        assert_eq!(reader.single_tag().await.unwrap().uid, field.uids()[0]);
        reader.type_a().await.activate(Wake::All).await.unwrap();
        reader.type_b().await.activate(Wake::All).await.unwrap();
        sim.restart();
        reader.type_b().await.activate(Wake::All).await.unwrap();
        reader.set_rf(Rf::Off).await.unwrap();
    }
    tag.read(0..1).await.unwrap();
    let before = sim.exchanges();
    tag.read(0..1).await.unwrap();
    assert_eq!(sim.exchanges() - before, 1, "the mode is set only when it has to be");
}

#[tokio::test(start_paused = true)]
async fn a_model_that_lacks_a_command_is_named() {
    for (letter, has) in [
        ('L', [true, false, false, false]),
        ('A', [true, true, false, false]),
        ('D', [false, false, false, true]),
        ('F', [true; 4]),
    ] {
        let (field, model) = (mixed_field(), format!("SL500{letter}-0608"));
        field.insert_card(Card::processor_a(&[9; 4], |_| Vec::new()));
        drop(field.remove_card("01020304".parse().unwrap()));
        let reader = open_sl500(&Sl500::new(&field).with_model(&model)).await;
        let mifare = reader.type_a().await.activate(Wake::All).await.map(drop);
        let processor = reader.type_a().await.reset_prox(Wake::All).await.map(drop);
        let type_b = reader.type_b().await.activate(Wake::All).await.map(drop);
        for (result, has) in
            [mifare, processor, type_b, reader.inventory().await.map(drop)].into_iter().zip(has)
        {
            assert_eq!(result.is_ok(), has, "{model}: {result:?}");
            if let Err(error) = result {
                assert_eq!(
                    (error.kind(), error.outcome()),
                    (ErrorKind::Unsupported, Outcome::NotSent)
                );
                assert!(error.to_string().contains(&model), "{error}");
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_clone_that_lacks_a_command_is_named_too() {
    let (endpoint, mut wire) = Wire::new(Protocol::Sl500);
    let call = tokio::spawn(async {
        Reader::open(endpoint.address(0xFFFF)).await?.set_light(Light::Green).await
    });
    wire.answer("AABB0500FFFF040105", "AABB1100FFFF04010045523330322D56342E38007A").await;
    wire.answer("AABB0600FFFF07010204", "AABB0600FFFF07010B0B").await;
    let error = call.await.unwrap().unwrap_err();
    assert!(
        error.kind() == ErrorKind::Unsupported && error.to_string().contains("ER302-V4.8"),
        "{error}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_decrement_whose_reply_is_lost_is_not_sent_again() {
    let (endpoint, mut wire) = Wire::new(Protocol::Sl500);
    let call = tokio::spawn(async {
        let reader = Reader::open(endpoint).await?;
        let mut card = reader.type_a().await;
        card.activate(Wake::All).await?;
        card.authenticate(1, &tagwire::mifare::Key::FACTORY).await?;
        card.decrement(5, 0x0102_0304).await
    });
    // The vendor library's requests, and a captured conversation.
    wire.answer("AABB05000000040105", "AABB11001112040100534C3530304C2D3036303843").await;
    wire.answer("AABB0600000008014148", "AABB0600000008010009").await;
    wire.answer("AABB060000000C01010C", "AABB060000000C01000D").await;
    wire.answer("AABB0600000001025251", "AABB0600000001021414").await;
    wire.answer("AABB0600000001025251", "AABB08000000010200040007").await;
    wire.answer("AABB0600000002020404", "AABB0A0000000202005AEFC60477").await;
    wire.answer("AABB0900000003025AEFC60476", "AABB070000000302000809").await;
    wire.answer("AABB0D00000007026001FFFFFFFFFFFF64", "AABB0600000007020005").await;
    wire.answer("AABB0A0000000C0205040302010F", "").await;
    assert_eq!(call.await.unwrap().unwrap_err().outcome(), Outcome::Unknown);
    assert_eq!(wire.receive().await, "");
}

#[tokio::test(start_paused = true)]
async fn every_variant_of_the_firmware_works() {
    use Quirk::{BareChecksum, NoBroadcast, ShortRequests, ShortSystemInfo, WholeFailureChecksum};

    // Reading a block with each value makes one reply's checksum AA.
    let data: Vec<u8> = (0..=255).flat_map(|value| [value, 0, 0, 0]).collect();
    let field = Field::from_iter([
        Iso15693Tag::new(0xE004_0150_0000_0001, 256, BlockSize::FOUR).with_data(0, &data)
    ]);
    for quirk in [BareChecksum, NoBroadcast, ShortRequests, ShortSystemInfo, WholeFailureChecksum] {
        let sim = Sl500::new(&field).with_address(0xFFFF).with_quirk(quirk);
        let reader =
            Reader::open(serial(Protocol::Sl500, sim.connect()).address(0xFFFF)).await.unwrap();
        let tag = reader.tag(uids(reader.inventory().await)[0]);
        assert_eq!(tag.read(..).await.unwrap().as_bytes(), data, "{quirk:?}");
        let before = sim.exchanges();
        for block in 0..256 {
            assert_eq!(tag.read(block..=block).await.unwrap().as_bytes()[0] as usize, block);
        }
        assert_eq!(sim.exchanges() - before, 256, "{quirk:?}");
    }
    let sim = Sl500::new(&field).with_quirk(NoBroadcast);
    assert_eq!(
        kind(Reader::open(serial(Protocol::Sl500, sim.connect())).await),
        ErrorKind::Timeout
    );
}

#[tokio::test(start_paused = true)]
async fn infineon_commands_and_transceive() {
    let infineon = |serial: u64| {
        Iso15693Tag::new(0xE005_0000_0000_0000 | serial, 32, BlockSize::EIGHT).with_afi(Afi(7))
    };
    let field: Field = (1..=6).map(infineon).collect();
    let all = field.uids();
    field.insert(infineon(1).with_data(3, b"my-d pg3"));
    let other = field.insert(Iso15693Tag::slix(1).with_afi(Afi(7)));
    let reader = open_sl500(&Sl500::new(&field)).await;
    assert_eq!(kind(reader.single_tag().await), ErrorKind::NoTag);
    assert_eq!(uids(reader.inventory_infineon(Afi(7)).await), all);
    assert_eq!(&reader.read_infineon_page(all[0], 3).await.unwrap(), b"my-d pg3");
    assert_eq!(kind(reader.read_infineon_page(other, 3).await), ErrorKind::Tag);

    // Only the tag that was not made quiet answers.
    for &uid in &all {
        reader.tag(uid).stay_quiet().await.unwrap();
    }
    assert_eq!(
        reader.transceive(&[0x26, 0x01, 0x00]).await.unwrap(),
        [0, 0, 1, 0, 0, 0, 0x50, 1, 4, 0xE0][..]
    );
    assert_eq!(kind(reader.transceive(&[0x12, 0x2B]).await), ErrorKind::NoTag);
}

#[tokio::test(start_paused = true)]
async fn the_simulator_gives_the_published_replies() {
    let field = Field::new();
    let mut wire = Wire(Sl500::new(&field).with_model("SL500L-0608").connect());
    assert_eq!(wire.ask("AABB05000000040105").await, "AABB11001112040100534C3530304C2D3036303843");
    assert_eq!(wire.ask("AABB0600000001010303").await, "AABB0600111201010003");
    let mut wire = Wire(Sl500::new(&field).with_address(0).connect());
    assert_eq!(wire.ask("AABB0600000001025251").await, "AABB0600000001021414");
    assert_eq!(wire.ask("AABB0900000003025AEFC60476").await, "AABB0600000003020A0A");
    assert_eq!(wire.ask("AABB05000000001010").await, "AABB0600000000101414");
    let card = field.insert_card(Card::classic_1k(&[0x5A, 0xEF, 0xC6, 0x04]));
    for (request, reply) in [
        ("AABB0600000001025251", "AABB08000000010200040007"),
        ("AABB0600000002020404", "AABB0A0000000202005AEFC60477"),
        ("AABB0900000003025AEFC60476", "AABB070000000302000809"),
        ("AABB0D00000007026001FFFFFFFFFFFF64", "AABB0600000007020005"),
        ("AABB060000000802010B", "AABB16000000080200000000000000000000000000000000000A"),
    ] {
        assert_eq!(wire.ask(request).await, reply);
    }
    drop(field.remove_card(card));
    field.insert_card(Card::ultralight_c([4; 7]));
    wire.ask("AABB0600000001025251").await;
    wire.ask("AABB05000000120210").await;
    assert!(wire.ask("AABB05000000400242").await.contains("400200577293FD2F34CA51"));
    assert_eq!(wire.ask("AABB0D00000041027C6CC792A4E0402B29").await, "AABB0600000041020043");
}
