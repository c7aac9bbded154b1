//! Two simulated readers, and tags that pass them. A real service does without this file.

use std::time::Duration;

use anyhow::Result;
use tagwire::library::{self, Item};
use tagwire::ndef::{self, Record, TagType};
use tagwire_sim::feig::Mr102;
use tagwire_sim::sl500::Sl500;
use tagwire_sim::{Field, Iso15693Tag, Server};

/// Enough for a library item. Gate readers send as many, and an MR102 may allow only 4.
pub(crate) const BLOCKS: u8 = 9;

pub(crate) struct Simulation {
    desk: Server,
    gate: Server,
}

impl Simulation {
    pub(crate) async fn start() -> Result<Self> {
        let route = [Field::new(), Field::new()];
        let [desk, gate] = &route;
        let desk = Sl500::new(desk).serve_tcp("127.0.0.1:0").await?;
        let gate = Mr102::builder(gate).max_blocks(BLOCKS).build().serve_tcp("127.0.0.1:0").await?;
        tokio::spawn(carry(route));
        Ok(Self { desk, gate })
    }

    pub(crate) fn urls(&self) -> Vec<String> {
        vec![format!("{}?name=desk", self.desk.url()), format!("{}?name=gate", self.gate.url())]
    }
}

async fn carry(route: [Field; 2]) -> Result<()> {
    for serial in 1..=u32::MAX {
        let mut memory = [0; 112];
        let plan = if serial % 3 == 0 {
            let text = Record::text("Visitor", "en")?.into();
            ndef::Encoding::default().plan(&text, TagType::Type5, &memory)?
        } else {
            let item = Item::new(format!("3{serial:09}")).with_owner("XX-DEMO");
            library::Encoding::default().plan(&item, &memory)?
        };
        plan.apply(&mut memory);
        for field in &route {
            let uid = field.insert(Iso15693Tag::slix(serial).with_data(0, &memory));
            tokio::time::sleep(Duration::from_secs(1)).await;
            field.remove(uid);
        }
    }
    Ok(())
}
