//! Groups of up to eight bits, packed most significant first.

/// Each bit of `bytes` in turn.
pub(super) fn of(bytes: &[u8]) -> impl Iterator<Item = u8> {
    bytes.iter().flat_map(|byte| (0..8).rev().map(move |shift| byte >> shift & 1))
}

/// The next group, if all of it is there.
pub(super) fn take(bits: &mut impl Iterator<Item = u8>, width: u8) -> Option<u8> {
    (0..width).try_fold(0, |group, _| Some(group << 1 | bits.next()?))
}

/// Packs the low bits of each `(value, width)`, and fills the last byte from the top bits of `padding`.
pub(super) fn pack(groups: impl IntoIterator<Item = (u8, u8)>, padding: u8) -> Vec<u8> {
    let bits_of = |(value, width): (u8, u8)| (0..width).rev().map(move |shift| value >> shift & 1);
    let mut bits = groups.into_iter().chain([(padding >> 1, 7)]).flat_map(bits_of);
    std::iter::from_fn(|| take(&mut bits, 8)).collect()
}
