//! Tags from dump files.
