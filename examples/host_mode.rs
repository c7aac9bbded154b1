//! Host mode: ask a reader what is in its field, and read each tag.
//!
//! `cargo run --example host_mode [URL]`. Without a URL it runs on a simulated reader, and writes a tag
//! as well.

use tagwire::feig::Reader;
use tagwire_sim::feig::Mr102;
use tagwire_sim::{Field, Iso15693Tag};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    if let Some(url) = std::env::args().nth(1) {
        return Ok(show(&Reader::open(url).await?).await?);
    }

    let field = Field::from_iter([Iso15693Tag::slix(1)]);
    let uid = field.insert(Iso15693Tag::tag_it_plus(2));
    let server = Mr102::new(&field).serve_tcp("127.0.0.1:0").await?;

    let reader = Reader::open(server.url()).await?;
    reader.tag(uid).write_verified(0, b"tagwire!").await?;
    Ok(show(&reader).await?)
}

async fn show(reader: &Reader) -> tagwire::Result<()> {
    let version = reader.info().await?.version;
    println!("{}, firmware {version}", version.model().unwrap_or("a FEIG reader"));

    for seen in reader.inventory().await? {
        // A tag may leave before it is read. That is its error, not the reader's.
        match reader.tag(seen.uid).read(0..4).await {
            Ok(blocks) => println!("{}: {blocks}", seen.uid),
            Err(error) if error.kind().is_link() => return Err(error),
            Err(error) => println!("{}: {error}", seen.uid),
        }
    }
    Ok(())
}
