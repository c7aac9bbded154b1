//! Blocks beyond 255, on the FEIG and on the other readers that can carry their commands.

use tagwire::{BlockSecurity, ErrorKind, Permanently, Tag};
use tagwire_sim::feig::{Mr102, Quirk};
use tagwire_sim::{Field, Iso15693Tag};

use crate::wire::bytes;
use crate::{open, pattern, raw_readers};

fn st25dv() -> Iso15693Tag {
    Iso15693Tag::every_chip(1).into_iter().find(|it| it.0 == "ST25DV16K").unwrap().1
}

async fn use_across_block_256(tag: &Tag, field: &Field, chip: &Iso15693Tag) {
    let data = pattern(40 * 4);
    tag.write_verified(240, &data).await.unwrap();
    let expected = chip.clone().with_data(240, &data).with_locked(300..302);
    let locked = tag.lock(300..302, Permanently).await;
    if chip.has_command(0x22) {
        locked.unwrap();
    } else {
        // An M24LR locks only whole sectors.
        assert_eq!(locked.unwrap_err().kind(), ErrorKind::Unsupported);
        field.insert(field.get(chip.uid()).unwrap().with_locked(300..302));
    }
    assert_eq!(field.get(chip.uid()).unwrap(), expected);
    assert_eq!(tag.read(..).await.unwrap().as_bytes(), expected.memory());
    let status = tag.security_status(250..303).await.unwrap();
    let locked = (250..).zip(status).filter(|it| it.1 == BlockSecurity::Locked);
    assert_eq!(locked.map(|it| it.0).collect::<Vec<_>>(), [300, 301]);

    let error = tag.write(299, &data[..8]).await.unwrap_err();
    let progress = error.progress().unwrap();
    assert!(progress.done.contains(&299) || progress.uncertain.contains(&299), "{error}");
    assert_eq!(error.kind(), ErrorKind::Tag, "{error}");
}

#[tokio::test(start_paused = true)]
async fn both_kinds_of_large_chip_are_used_whole() {
    for chip in [st25dv(), Iso15693Tag::m24lr64(1)] {
        for (field, reader) in raw_readers(&chip).await {
            use_across_block_256(&reader.tag(chip.uid()), &field, &chip).await;
        }
    }
}

/// The layouts are those of ST's RFAL library.
#[tokio::test(start_paused = true)]
async fn a_feig_whose_firmware_lacks_the_commands_passes_them_on() {
    let (chip, field) = (st25dv(), Field::from_iter([st25dv()]));
    let sim = Mr102::builder(&field).quirk(Quirk::NoExtendedCommands).build();
    let tag = open(&sim).await.tag(chip.uid());
    assert_eq!(tag.system_info().await.unwrap().memory.unwrap().blocks, 512);
    tag.write(0x0123, &[0; 4]).await.unwrap();
    tag.read(0x0123..0x0126).await.unwrap();
    let raw = sim.take_requests().into_iter().filter(|it| it.command == 0xBF);
    let wanted = [
        "22 3B 0F 01000000002602E0",
        "22 30 01000000002602E0 2301",
        "22 31 01000000002602E0 2301 00000000",
        "22 33 01000000002602E0 2301 0200",
    ];
    assert_eq!(raw.map(|it| it.data[5..].to_vec()).collect::<Vec<_>>(), wanted.map(bytes));
    use_across_block_256(&tag, &field, &chip).await;
}
