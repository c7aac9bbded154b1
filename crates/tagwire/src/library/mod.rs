//! Library items on tags.
