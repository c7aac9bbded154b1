//! Checked reading of a frame's payload.

use bytes::Bytes;

use crate::Malformed;

pub(crate) const TOO_SHORT: Malformed = Malformed("the data ends too early");
pub(crate) const TOO_LONG: Malformed = Malformed("the data is longer than its fields");

/// Takes fields off the front of a payload. Running out is an error, never a panic.
pub(crate) struct Cursor<'a> {
    payload: &'a Bytes,
    rest: &'a [u8],
}

impl<'a> Cursor<'a> {
    pub(crate) fn new(payload: &'a Bytes) -> Self {
        Self { payload, rest: payload }
    }

    /// Runs `read`, and insists that it used the whole payload.
    pub(crate) fn whole<T>(
        payload: &'a Bytes,
        read: impl FnOnce(&mut Self) -> Result<T, Malformed>,
    ) -> Result<T, Malformed> {
        let mut cursor = Self::new(payload);
        let value = read(&mut cursor)?;
        if cursor.is_empty() { Ok(value) } else { Err(TOO_LONG) }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    pub(crate) fn peek(&self) -> &'a [u8] {
        self.rest
    }

    pub(crate) fn slice(&mut self, len: usize) -> Result<&'a [u8], Malformed> {
        self.rest.split_off(..len).ok_or(TOO_SHORT)
    }

    /// Like [`Self::slice`], sharing the payload's memory.
    pub(crate) fn bytes(&mut self, len: usize) -> Result<Bytes, Malformed> {
        Ok(self.payload.slice_ref(self.slice(len)?))
    }

    pub(crate) fn rest(&mut self) -> Bytes {
        self.payload.slice_ref(std::mem::take(&mut self.rest))
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        let (array, rest) = self.rest.split_first_chunk().ok_or(TOO_SHORT)?;
        self.rest = rest;
        Ok(*array)
    }

    pub(crate) fn u8(&mut self) -> Result<u8, Malformed> {
        self.array().map(u8::from_be_bytes)
    }

    pub(crate) fn u16_be(&mut self) -> Result<u16, Malformed> {
        self.array().map(u16::from_be_bytes)
    }
}
