//! One suite for the neutral API: every reader, over every transport, with every chip.
//!
//! What to expect comes from the simulated tag, never from the SDK's chip table.
#![cfg(test)]

mod commands;
mod inventory;
mod memory;
mod rig;

use std::collections::HashSet;

use futures::{StreamExt, stream};
use rig::{Case, Rig, Transport};
use tagwire::{Chip, Protocol};
use tagwire_sim::Iso15693Tag;

/// Few enough for the open files that any system allows.
const AT_ONCE: usize = 14;

/// Gives each chip a reader of its own, and names those that fail.
async fn with_every_chip(protocol: Protocol, transport: Transport) {
    let run = |(name, chip): (&'static str, Iso15693Tag)| async move {
        let checks = tokio::spawn(async move {
            let case = Case::open(protocol, transport, name, chip).await;
            inventory::several_of_a_chip(&case).await;
            memory::all(&case).await;
            commands::all(&case).await;
        });
        checks.await.is_err().then_some(name)
    };
    let results = stream::iter(Iso15693Tag::every_chip(1)).map(run).buffer_unordered(AT_ONCE);
    let failed: Vec<_> = results.filter_map(std::future::ready).collect().await;
    assert!(failed.is_empty(), "these chips failed: {failed:?}");
}

macro_rules! suite {
    ($name:ident, $protocol:ident) => {
        mod $name {
            suite!(memory, $protocol, Memory, true);
            suite!(tcp, $protocol, Tcp, false);
            #[cfg(unix)]
            suite!(pty, $protocol, Pty, false);
        }
    };
    ($name:ident, $protocol:ident, $transport:ident, $paused:literal) => {
        mod $name {
            use crate::*;

            #[tokio::test(start_paused = $paused)]
            async fn every_chip() {
                with_every_chip(Protocol::$protocol, Transport::$transport).await;
            }

            #[tokio::test(start_paused = $paused)]
            async fn the_reader() {
                let rig = || Rig::open(Protocol::$protocol, Transport::$transport);
                tokio::join!(
                    async { inventory::more_than_a_call_holds(&rig().await).await },
                    async { inventory::after_a_cancelled_call(&rig().await).await },
                    async { inventory::by_afi(&rig().await).await },
                    async { commands::supports(&rig().await).await },
                    async { memory::unknown_chips(&rig().await).await },
                    async { memory::without_a_uid(&rig().await).await },
                );
            }
        }
    };
}

suite!(feig, Feig);
suite!(rr9036, Rr9036);
suite!(sl500, Sl500);
suite!(dl990, Dl990);

#[test]
fn every_chip_of_the_table_is_simulated() {
    let mut unseen: HashSet<_> = Chip::all().collect();
    for (name, tag) in Iso15693Tag::every_chip(1) {
        let Some(chip) = Chip::of(tag.uid()) else {
            assert_eq!(name, "LRI512", "only its UID has no product code");
            continue;
        };
        assert!(chip.name().contains(name), "{name} is taken for {chip}");
        if let Some(blocks) = chip.user_blocks() {
            // The SLIX2's last block is a counter.
            let counter = usize::from(name == "ICODE SLIX2");
            assert_eq!(blocks.start..blocks.end + counter, rig::free_blocks(&tag), "{name}");
        }
        unseen.remove(&chip);
    }
    assert!(unseen.is_empty(), "not simulated: {unseen:?}");
}
