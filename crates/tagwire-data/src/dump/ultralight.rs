//! Which Ultralight or NTAG a file says that it is of. The number of pages alone does not always tell.

use std::ops::Range;

use tagwire_proto::tag::mifare::PageLayout;

use super::flipper::{ULTRALIGHT_TYPE, ULTRALIGHT_VERSION};
use super::{Dump, text};

/// A chip, with its name and number of pages as Flipper's firmware has them.
pub(super) struct Model {
    pub(super) name: &'static str,
    pub(super) pages: usize,
    /// Bytes 2 to 6 of its answer to GET VERSION, as Proxmark3 and nfcpy list them.
    version: Option<[u8; 5]>,
}

const fn model(name: &'static str, pages: usize, version: Option<[u8; 5]>) -> Model {
    Model { name, pages, version }
}

static MODELS: [Model; 11] = [
    model("Mifare Ultralight 11", 20, Some([3, 1, 1, 0, 0x0B])),
    model("Mifare Ultralight 21", 41, Some([3, 1, 1, 0, 0x0E])),
    model("NTAG203", 42, None),
    model("Mifare Ultralight C", 48, None),
    model("NTAG213", 45, Some([4, 2, 1, 0, 0x0F])),
    model("NTAG215", 135, Some([4, 2, 1, 0, 0x11])),
    model("NTAG216", 231, Some([4, 2, 1, 0, 0x13])),
    model("NTAG I2C 1K", 231, Some([4, 5, 2, 1, 0x13])),
    model("NTAG I2C 2K", 485, Some([4, 5, 2, 1, 0x15])),
    model("NTAG I2C Plus 1K", 236, Some([4, 5, 2, 2, 0x13])),
    model("NTAG I2C Plus 2K", 492, Some([4, 5, 2, 2, 0x15])),
];

impl Model {
    pub(super) fn version(&self) -> Option<[u8; 8]> {
        self.version
            .map(|[kind, subtype, major, minor, size]| [0, 4, kind, subtype, major, minor, size, 3])
    }

    fn is_i2c(&self) -> bool {
        matches!(self.version, Some([4, 5, ..]))
    }

    /// For people to read: as the chip is called where only its size is known.
    fn usual_name(&self) -> &'static str {
        PageLayout::of(self.pages).name().filter(|_| !self.is_i2c()).unwrap_or(self.name)
    }
}

impl Dump {
    /// The chip that the file gives, by its version or by name. If they differ, the size decides.
    pub(super) fn stated_model(&self) -> Option<&'static Model> {
        let version = self.extras.get(ULTRALIGHT_VERSION).and_then(|it| text::hex(it).ok());
        let has_version =
            |model: &&Model| model.version().is_some_and(|it| Some(it.to_vec()) == version);
        let name = self.extras.get(ULTRALIGHT_TYPE).unwrap_or_default();
        let has_name = |model: &&Model| model.name.eq_ignore_ascii_case(name);
        let stated = [MODELS.iter().find(has_version), MODELS.iter().find(has_name)];
        stated.into_iter().flatten().min_by_key(|model| model.pages != self.block_count())
    }

    pub(super) fn ultralight_name(&self) -> Option<&'static str> {
        let by_size = PageLayout::of(self.block_count()).name();
        match self.stated_model() {
            Some(model) if model.pages < self.block_count() => None,
            Some(model) if model.pages == self.block_count() || by_size.is_some() => {
                Some(model.usual_name())
            }
            // A Flipper file must name a chip, so one of a size that none has names the next larger.
            _ => by_size,
        }
    }

    /// The pages that hold a password or key.
    pub(super) fn secret_pages(&self) -> Range<usize> {
        match self.stated_model().filter(|it| it.pages == self.block_count()).map(|it| it.version) {
            Some(Some([4, 5, 2, 1, _])) => 0..0,
            Some(Some([4, 5, 2, 2, _])) => 229..231,
            _ => PageLayout::of(self.block_count()).secret_pages(),
        }
    }
}
