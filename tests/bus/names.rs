//! Names of a port that lead to other devices after a replug, and what a port is set to.
//!
//! A link to a pty stands for a name in `/dev/serial/by-id`.

use std::fs;
use std::os::unix::fs::symlink;

use tagwire::{ErrorKind, Protocol, Reader, Result};
use tagwire_sim::{Field, Server};

use crate::{line, tag};

/// An adapter with readers at 1 and 2. They have the tags `first` and the one after it.
fn adapter(first: u32) -> Server {
    let [one, two] = [first, first + 1].map(|serial| Field::from_iter([tag(serial)]));
    line(Protocol::Rr9036, &[(1, &one), (2, &two)]).serve_pty().unwrap()
}

struct Name(String);

impl Name {
    fn new(name: &str, adapter: &Server) -> Self {
        let name = Self(format!("{}/{name}-{}", env!("CARGO_TARGET_TMPDIR"), std::process::id()));
        name.lead_to(adapter);
        name
    }

    fn lead_to(&self, adapter: &Server) {
        let _ = fs::remove_file(&self.0);
        symlink(adapter.url().strip_prefix("rr9036://").unwrap(), &self.0).unwrap();
    }

    async fn open(&self, address: u8) -> Result<Reader> {
        Reader::open(format!("rr9036://{}?address={address}", self.0)).await
    }
}

impl Drop for Name {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

/// Its one tag, once the link has found out that its old device is gone.
async fn serial_at(reader: &Reader) -> Result<u32> {
    let _ = reader.inventory().await;
    let uid = reader.inventory().await?[0].uid;
    Ok((0..100).find(|&serial| tag(serial).uid() == uid).unwrap())
}

async fn unplug(adapter: Server) {
    drop(adapter);
    tokio::task::yield_now().await;
}

#[tokio::test]
async fn a_second_address_joins_after_a_replug() {
    let (before, after) = (adapter(10), adapter(20));
    let name = Name::new("replugged", &before);
    let first = name.open(1).await.unwrap();
    name.lead_to(&after);
    unplug(before).await;
    assert_eq!(serial_at(&first).await.unwrap(), 20);
    assert_eq!(serial_at(&name.open(2).await.unwrap()).await.unwrap(), 21);
    let by_device = Reader::open(format!("{}?address=2", after.url())).await.unwrap();
    assert_eq!(serial_at(&by_device).await.unwrap(), 21);
}

/// A pty cannot be given a chosen name, so A's old device stays, and A's link leaves it when it is reopened.
#[tokio::test]
async fn a_name_does_not_join_the_link_that_had_its_device() {
    let (zero, one) = (adapter(10), adapter(20));
    let a = Name::new("swap-a", &zero);
    let first = a.open(1).await.unwrap();
    a.lead_to(&one);
    let b = Name::new("swap-b", &zero);
    // A's link still holds the device. Had B joined it, B would follow it to A's new one.
    let busy = b.open(2).await.unwrap_err();
    assert!(busy.to_string().contains("no other program"), "{busy}");
    first.close().await;
    assert_eq!(serial_at(&a.open(1).await.unwrap()).await.unwrap(), 20);
    assert_eq!(serial_at(&b.open(2).await.unwrap()).await.unwrap(), 11);
}

#[tokio::test]
async fn a_link_follows_the_persistent_name_that_joined_it() {
    let (before, after) = (adapter(10), adapter(20));
    let _by_device = Reader::open(format!("{}?address=1", before.url())).await.unwrap();
    let name = Name::new("joined", &before);
    let by_name = name.open(2).await.unwrap();
    name.lead_to(&after);
    unplug(before).await;
    assert_eq!(serial_at(&by_name).await.unwrap(), 21);
}

#[tokio::test]
async fn names_that_part_get_no_answers_until_they_agree_again() {
    let (before, one, other) = (adapter(10), adapter(20), adapter(30));
    let (by_id, by_path) = (Name::new("by-id", &before), Name::new("by-path", &before));
    let (_first, second) = (by_path.open(1).await.unwrap(), by_id.open(2).await.unwrap());
    by_id.lead_to(&one);
    by_path.lead_to(&other);
    unplug(before).await;
    let error = serial_at(&second).await.unwrap_err();
    assert!(
        error.kind() == ErrorKind::Disconnected && error.to_string().contains("no longer"),
        "{error}"
    );
    by_path.lead_to(&one);
    assert_eq!(serial_at(&second).await.unwrap(), 21);
}

#[tokio::test]
async fn what_a_port_does_not_have_is_refused() {
    let adapter = adapter(10);
    let open = async |option| Reader::open(format!("{}?address=1&{option}", adapter.url())).await;
    for (option, advice) in
        [("dtr=on", "leave out dtr"), ("rts=off", "leave out rts"), ("rs485=on", "by itself")]
    {
        let error = open(option).await.unwrap_err();
        assert!(error.to_string().contains(advice), "{error}");
    }
    open("rs485=off&latency=system&parity=odd&baud=230400").await.unwrap();
}
