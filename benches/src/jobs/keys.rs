//! Dumping a Mifare Classic 1K whose 32 keys all differ, given as a list in no order. Cards take no time on the air.

use std::time::Duration;

use anyhow::{Result, ensure};
use tagwire::dump::Backup;
use tagwire::{Protocol, Reader, Secret};
use tagwire_sim::{Card, Field};
use tokio::time::Instant;

use super::{endpoint, model};
use crate::figure::{Figure, Target};

/// Access bits that keep both keys secret, so that each has to be found, and the user's byte.
const ACCESS: [u8; 4] = [0x78, 0x77, 0x88, 0x69];

pub(super) async fn figures() -> Result<Vec<Figure>> {
    let ((ours, cycles), (beside, _)) =
        (dump(Protocol::Sl500).await?, dump(Protocol::Dl990).await?);
    Ok(vec![Figure {
        work: "SL500, opening it and dumping a Classic with 32 keys".to_owned(),
        ours: format!("{:.1} s, with {cycles} cycles of the field", ours.as_secs_f64()),
        beside: format!("DL990: {:.1} s", beside.as_secs_f64()),
        value: ours.div_duration_f64(beside),
        unit: "x",
        target: Target::AtMost(2.0),
    }])
}

/// The time, and how often the field has gone off.
async fn dump(protocol: Protocol) -> Result<(Duration, u64)> {
    let (mut rng, mut keys) = (fastrand::Rng::with_seed(1), Vec::new());
    let mut card = Card::classic_1k(&[1, 2, 3, 4]);
    for sector in 0..16 {
        let [a, b] = [(); 2].map(|()| [(); 6].map(|()| rng.u8(..)));
        card = card.with_data(sector * 4 + 3, &[&a[..], &ACCESS, &b].concat());
        keys.extend([a, b].map(Secret::new));
    }
    rng.shuffle(&mut keys);
    let (field, memory) = (Field::new().with_air(1), card.memory().to_vec());
    let (uid, start) = (field.insert_card(card), Instant::now());
    let reader = Reader::open(endpoint(model(protocol)?, &field)?).await?;
    let dump = reader.dump(uid, Backup::default().keys(keys)).await?;
    ensure!(dump.memory() == memory, "the dump is wrong");
    Ok((start.elapsed(), field.times_switched_off()))
}
