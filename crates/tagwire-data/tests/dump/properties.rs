//! Flipper files round-trip.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use tagwire_data::dump::{Dump, Format};
use tagwire_proto::tag::{Afi, BlockSize, Blocks, Dsfid, Uid};

use crate::{TEXTS, parse};

fn card_uid() -> impl Strategy<Value = Uid> {
    let bytes = select(&[4, 7, 10][..]).prop_flat_map(|len| vec(any::<u8>(), len));
    bytes.prop_map(|bytes| bytes.as_slice().try_into().unwrap())
}

fn tag() -> impl Strategy<Value = Dump> {
    let memory = (1..=32_u8, 1..=256_usize).prop_flat_map(|(size, count)| {
        let blocks = move |bytes| Blocks::new(BlockSize::new(size).unwrap(), bytes).unwrap();
        vec(any::<u8>(), usize::from(size) * count).prop_map(blocks)
    });
    (any::<(u64, u8, u8, u8)>(), memory, vec(0..256_usize, 0..40)).prop_map(
        |((uid, afi, dsfid, ic), memory, locked)| {
            let dump = Dump::iso15693(uid.into(), &memory).unwrap().with_locked(locked);
            dump.with_afi(Afi(afi)).with_dsfid(Dsfid(dsfid)).with_ic_reference(ic)
        },
    )
}

fn classic() -> impl Strategy<Value = Dump> {
    let memory = select(&[320, 1024, 4096][..]).prop_flat_map(|len| vec(any::<Option<u8>>(), len));
    (card_uid(), memory).prop_map(|(uid, memory)| Dump::classic(uid, &memory).unwrap())
}

fn ultralight() -> impl Strategy<Value = Dump> {
    (card_uid(), vec(any::<[u8; 4]>(), 1..=510))
        .prop_map(|(uid, pages)| Dump::ultralight(uid, pages.as_flattened()).unwrap())
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 150,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_dump_comes_back_from_its_flipper_file(dump in prop_oneof![tag(), classic(), ultralight()]) {
        let file = dump.encode(Format::Flipper).unwrap();
        prop_assert_eq!(parse(&file).encode(Format::Flipper).unwrap(), &file[..]);
        prop_assert_eq!(parse(&file), dump);
    }

    #[test]
    fn a_text_dump_with_changed_bytes_is_refused_or_round_trips(
        text in select(&TEXTS[..]),
        changes in vec(any::<(prop::sample::Index, u8)>(), 1..4),
    ) {
        let mut file = text.as_bytes().to_vec();
        for (index, byte) in changes {
            *index.get_mut(&mut file) = byte;
        }
        if let Ok(dump) = Dump::parse(&file) {
            prop_assert_eq!(parse(dump.encode(Format::Flipper).unwrap()), dump);
        }
    }
}
