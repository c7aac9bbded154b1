//! Scan mode: records on a serial line, with no frame and no checksum (1.3, 3.9, 3.11).
//!
//! ```text
//! [ADDRESS SEP] [HEADER] [UID] [SEP DATA] [SEP TIMER] [SEP] [END]
//! ```
//!
//! The manual contradicts itself twice, so both readings are accepted. The address comes before each
//! record in 3.9, but only before the first of several in the figures of 1.3. A separator stands before
//! the end in the example of 3.11, but not in 1.3.

mod decoder;
mod layout;

pub use decoder::ScanDecoder;
pub use layout::ScanLayout;
