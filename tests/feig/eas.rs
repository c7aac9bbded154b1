//! EAS, on the FEIG and on the other readers that can carry it.

use tagwire::library::{AfiPair, Alarm};
use tagwire::{Afi, Eas, Endpoint, ErrorKind, Protocol, Reader, Uid};
use tagwire_sim::feig::Mr102;
use tagwire_sim::rr9036::Rr9036;
use tagwire_sim::{Dropout, Field, Iso15693Tag, Loss};

use crate::wire::bytes;
use crate::{open, raw_readers};

#[tokio::test(start_paused = true)]
async fn the_bit_is_shown_set_and_cleared_but_a_missing_tag_is_not_off() {
    let chip = Iso15693Tag::slix(1);
    for (field, reader) in raw_readers(&chip).await {
        let tag = reader.tag(reader.inventory().await.unwrap().only().unwrap().uid);
        for eas in [Eas::On, Eas::On, Eas::Off] {
            tag.set_eas(eas).await.unwrap();
            assert_eq!(field.get(chip.uid()).unwrap().eas(), Some(eas));
            assert_eq!(tag.eas().await.unwrap(), eas);
        }
        tag.custom_command(0xA4, &[], 0).await.unwrap();
        let locked = tag.set_eas(Eas::On).await.unwrap_err();
        assert_eq!(locked.kind(), ErrorKind::Tag, "{locked}");

        drop(field.remove(chip.uid()));
        assert_eq!(tag.eas().await.unwrap_err().kind(), ErrorKind::NoTag);
        assert_eq!(tag.set_eas(Eas::Off).await.unwrap_err().kind(), ErrorKind::NoTag);
    }
}

#[tokio::test(start_paused = true)]
async fn lost_requests_and_answers_do_not_change_the_result() {
    let chip = Iso15693Tag::slix2(1).with_eas(Eas::On);
    for (field, reader) in raw_readers(&chip).await {
        let tag = reader.tag(chip.uid());
        field.inject_dropout(Dropout::new(Loss::Answer, 3).of_command(0xA5));
        assert_eq!(tag.eas().await.unwrap(), Eas::On);
        field.inject_dropout(Dropout::new(Loss::Request, 2).of_command(0xA3));
        tag.set_eas(Eas::Off).await.unwrap();
        assert_eq!(field.get(chip.uid()).unwrap().eas(), Some(Eas::Off));
        field.inject_dropout(Dropout::new(Loss::Answer, 1).of_command(0xA2));
        tag.set_eas(Eas::On).await.unwrap();
    }
}

/// The request is laid out as in the SLIX's data sheet. The answer is captured
/// (MichaelsPlayground/TalkToYourIcodeSlixCard).
#[tokio::test(start_paused = true)]
async fn the_frames_are_the_data_sheets_and_go_only_to_nxps_chips() {
    let (slix, st) = (Iso15693Tag::slix(1), Iso15693Tag::m24lr64(1));
    let sim = Mr102::new(&Field::from_iter([slix.clone(), st.clone()]));
    let reader = open(&sim).await;
    reader.inventory().await.unwrap();
    sim.take_requests();
    for uid in [st.uid(), Uid::from(0xE004_0400_0000_0001)] {
        assert_eq!(
            reader.tag(uid).set_eas(Eas::On).await.unwrap_err().kind(),
            ErrorKind::Unsupported
        );
    }
    reader.tag(slix.uid()).set_eas(Eas::On).await.unwrap();
    let requests = sim.take_requests();
    let frames: Vec<_> = requests.iter().map(|it| it.data[5..].to_vec()).collect();
    assert_eq!(frames, ["22 A2 04 01000000500104E0", "22 A5 04 01000000500104E0"].map(bytes));
    assert!(requests[0].explain().fields.contains(&("tag_command", "set EAS".to_owned())));
    assert_eq!(
        reader.tag(slix.uid()).custom_command(0xA5, &[], 32).await.unwrap(),
        bytes("2FB36270D5A7907FE8B18038D281497682DA9A866FAF8BB0F19CD112A57237EF")
    );
}

#[tokio::test(start_paused = true)]
async fn the_alarm_switches_both_or_neither() {
    let (chip, pair) = (Iso15693Tag::slix(1), AfiPair::default());
    for (field, reader) in raw_readers(&chip).await {
        reader.tag(chip.uid()).set_alarm_and_eas(Alarm::On, pair).await.unwrap();
        let after = field.get(chip.uid()).unwrap();
        assert_eq!((after.afi(), after.eas()), (Afi(0x07), Some(Eas::On)));
    }
    let field = Field::from_iter([chip.clone()]);
    let endpoint = Endpoint::stream(Protocol::Rr9036, Rr9036::new(&field).connect());
    let tag = Reader::open(endpoint).await.unwrap().tag(chip.uid());
    let error = tag.set_alarm_and_eas(Alarm::On, pair).await.unwrap_err();
    assert_eq!((error.kind(), field.get(chip.uid())), (ErrorKind::Unsupported, Some(chip)));
}
