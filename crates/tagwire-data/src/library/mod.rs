//! Library items.
