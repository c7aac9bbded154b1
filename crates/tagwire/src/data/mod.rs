//! What tags hold, read and written through any reader. It is behind the feature `data`.

pub mod content;
pub mod dump;
pub mod library;
pub mod ndef;
