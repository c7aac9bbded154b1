//! What is stored on tags: library items, NDEF messages and dump files.

pub mod dump;
pub mod library;
pub mod ndef;
