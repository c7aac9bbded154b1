//! NDEF messages.
