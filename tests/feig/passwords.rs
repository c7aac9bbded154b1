//! ICODE passwords and privacy mode, on the FEIG and on the other readers that can carry them.

use tagwire::{Eas, ErrorKind, PasswordKind, Permanently, Secret, Target, Uid};
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Dropout, Field, Iso15693Tag, Loss};

use crate::wire::bytes;
use crate::{open, raw_readers};

const OLD: [u8; 4] = [0x11, 0x22, 0x33, 0x44];
const NEW: [u8; 4] = [0xA1, 0xB2, 0xC3, 0xD4];

fn lift_and_put_back(field: &Field, uid: Uid) {
    field.insert(field.remove(uid).unwrap());
}

#[tokio::test(start_paused = true)]
async fn a_password_is_changed_locked_and_needed_for_a_protected_eas() {
    let (kind, old, new) = (PasswordKind::Eas, Secret::new(OLD), Secret::new(NEW));
    let chip = Iso15693Tag::slix(1).with_password(kind, OLD);
    for (field, reader) in raw_readers(&chip).await {
        let tag = reader.tag(chip.uid());
        field.inject_dropout(Dropout::new(Loss::Answer, 1).of_command(0xB4));
        tag.change_password(kind, &old, &new).await.unwrap();
        tag.lock_password(kind, &new, Permanently).await.unwrap();
        assert_eq!(tag.change_password(kind, &new, &old).await.unwrap_err().kind(), ErrorKind::Tag);
        tag.protect_eas(&new, Permanently).await.unwrap();

        lift_and_put_back(&field, chip.uid());
        assert_eq!(tag.set_eas(Eas::On).await.unwrap_err().kind(), ErrorKind::Tag);
        let wrong = tag.present_password(kind, &old).await.unwrap_err();
        assert_eq!(wrong.kind(), ErrorKind::Authentication);
        assert_eq!(tag.present_password(kind, &new).await.unwrap_err().kind(), ErrorKind::NoTag);

        lift_and_put_back(&field, chip.uid());
        tag.present_password(kind, &new).await.unwrap();
        tag.set_eas(Eas::On).await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_private_tag_is_in_no_inventory_until_it_gets_its_password() {
    let chip = Iso15693Tag::slix2(1).with_password(PasswordKind::Privacy, OLD);
    for (field, reader) in raw_readers(&chip).await {
        reader.tag(chip.uid()).enable_privacy(&OLD.into()).await.unwrap();
        assert_eq!(reader.inventory().await.unwrap().len(), 0);
        let wrong = reader.disable_privacy(&NEW.into()).await.unwrap_err();
        assert_eq!(wrong.kind(), ErrorKind::Authentication);

        lift_and_put_back(&field, chip.uid());
        assert!(field.get(chip.uid()).unwrap().is_private());
        reader.disable_privacy(&OLD.into()).await.unwrap();
        assert_eq!(reader.inventory().await.unwrap().only().unwrap().uid, chip.uid());
    }
}

/// As in the SLIX's data sheet. The simulated tag's first random number is `5A C3`.
#[tokio::test(start_paused = true)]
async fn the_frames_are_the_data_sheets_and_go_only_to_chips_that_have_the_password() {
    let (kind, old) = (PasswordKind::Eas, Secret::new(OLD));
    let (slix, st) = (Iso15693Tag::slix(1).with_password(kind, OLD), Iso15693Tag::m24lr64(1));
    let sim = Mr102::new(&Field::from_iter([slix.clone(), st.clone()]));
    let reader = open(&sim).await;
    sim.take_requests();
    // To an ST chip, this command is "kill".
    let kill = reader.tag(st.uid()).protect_eas(&old, Permanently).await.unwrap_err();
    let lacked =
        reader.tag(slix.uid()).present_password(PasswordKind::Read, &old).await.unwrap_err();
    let any = reader.tag(Target::Any).protect_eas(&old, Permanently).await.unwrap_err();
    let kinds = [ErrorKind::Unsupported, ErrorKind::Unsupported, ErrorKind::InvalidInput];
    assert_eq!([kill.kind(), lacked.kind(), any.kind()], kinds);

    reader.tag(slix.uid()).protect_eas(&old, Permanently).await.unwrap();
    let raw = sim.take_requests().into_iter().filter(|it| it.command == 0xBF);
    let frames: Vec<_> = raw.map(|it| it.data[5..].to_vec()).collect();
    let wanted = [
        "22 B2 04 01000000500104E0",
        "22 B3 04 01000000500104E0 10 4BE16987",
        "22 A6 04 01000000500104E0",
    ];
    assert_eq!(frames, wanted.map(bytes));
}
