//! Tags and cards from dumps.

use std::io;

use tagwire_data::dump::{Dump, Kind};
use tagwire_proto::tag::Uid;

use crate::{Card, Field, Iso15693Tag};

/// No maker has the code 00, so no chip is taken to be behind it.
const MADE_UP_UID: u64 = 0xE000_0000_0000_0001;

impl Field {
    /// Brings in the tag or card that a dump is of, in place of any with the same UID, and returns its UID.
    ///
    /// A raw image becomes an ISO 15693 tag with blocks of 4 bytes and a UID that no other in the field has.
    /// Bytes that a dump does not know are as in a new card.
    ///
    /// ```
    /// use tagwire_data::dump::Dump;
    /// use tagwire_sim::Field;
    /// # fn main() -> Result<(), Box<dyn std::error::Error>> {
    ///
    /// let field = Field::new();
    /// let uid = field.insert_dump(&Dump::raw(b"tagwire!")?)?; // or Dump::load("book.nfc")
    /// assert_eq!(field.get(uid).expect("it is there").memory(), b"tagwire!");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// [`io::ErrorKind::Unsupported`] for a card that is not simulated: a Classic with a UID of 10 bytes, or
    /// an Ultralight without one of 7 bytes or with fewer than 4 or more than 255 pages.
    pub fn insert_dump(&self, dump: &Dump) -> io::Result<Uid> {
        let card = match dump.kind() {
            Kind::Classic => Card::classic_of(dump),
            Kind::Ultralight => Card::ultralight_of(dump),
            _ => {
                let free =
                    (MADE_UP_UID..=u64::MAX).map(Uid::from).find(|&uid| self.get(uid).is_none());
                let uid = dump.uid().or(free).unwrap_or(MADE_UP_UID.into());
                return Ok(self.insert(Iso15693Tag::of(dump, uid)));
            }
        };
        card.map(|card| self.insert_card(card)).ok_or_else(|| {
            io::Error::new(io::ErrorKind::Unsupported, "no simulated card has such a UID and size")
        })
    }
}
