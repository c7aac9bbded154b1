//! NDEF messages on tags.
