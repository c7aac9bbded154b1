//! Dumping and restoring tags.
