//! What a line needs to know of a reader, whatever its protocol.

use std::fmt::Debug;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use tagwire_proto::{Decoded, Resync};
use tokio_util::codec::{Decoder, Encoder};

use super::{Ailment, LENIENT_GAP};
use crate::log::{self, Entry, Loggable};
use crate::{Field, lock};

/// What a reader does with requests.
pub(crate) trait Firmware: Debug + Send + 'static {
    type Decoder: Resync<Frame: Loggable> + Debug + Default + Send;
    const SCHEME: &'static str;
    /// The longest gap between two bytes of a request.
    const GAP: Duration = LENIENT_GAP;
    /// The bits of one byte on the wire, with the factory's parity.
    const BITS: u32 = 10;
    /// Whether it ignores what comes while it works on a request.
    const IS_DEAF_WHILE_BUSY: bool = false;

    /// What it sends, which is nothing if the request is not for it. The time on the air is added to the delay.
    fn answer(&mut self, request: <Self::Decoder as Resync>::Frame) -> Output;

    /// Its baud rate, once that has been changed. Until then it goes along with any.
    fn baud(&self) -> Option<u32> {
        None
    }

    fn field(&self) -> Field;

    /// Whether it is without power, and so hears nothing.
    fn is_off(&self) -> bool {
        false
    }

    /// Cuts its power for a moment, or gives it back.
    fn restart(&mut self);

    /// A reply like this one, from another address and with other data. See [`forged`].
    fn disguise(reply: &[u8]) -> Option<BytesMut>;
}

#[derive(Default)]
pub(crate) struct Output {
    pub(crate) delay: Duration,
    pub(crate) bytes: BytesMut,
}

/// Decodes a reply and encodes it again. `readdress` gives it another address, and returns its data.
pub(crate) fn forged<D: Resync + Default>(
    reply: &[u8],
    mut encoder: impl for<'a> Encoder<&'a D::Frame>,
    readdress: impl FnOnce(&mut D::Frame) -> &mut Bytes,
) -> Option<BytesMut> {
    let Decoded::Frame(mut reply) = D::default().decode(&mut reply.into()).ok()?? else {
        return None;
    };
    let data = readdress(&mut reply);
    if let Some((last, rest)) = data.split_last() {
        *data = [rest, &[!last]].concat().into();
    }
    let mut bytes = BytesMut::new();
    encoder.encode(&reply, &mut bytes).ok().map(|()| bytes)
}

/// A [`Firmware`] with its type erased.
pub(crate) trait Member: Send + Sync {
    /// All readers on a line hear the same, so one of them logs it.
    fn uart(self: Arc<Self>, logs_requests: bool) -> Box<dyn Uart>;
    fn field(&self) -> Field;
    fn restart(&self);
}

impl<F: Firmware> Member for Mutex<F> {
    fn uart(self: Arc<Self>, logs_requests: bool) -> Box<dyn Uart> {
        Box::new(Receiver {
            field: self.field(),
            logs_requests,
            firmware: self,
            decoder: F::Decoder::default(),
            buffer: BytesMut::new(),
        })
    }

    fn field(&self) -> Field {
        lock(self).field()
    }

    fn restart(&self) {
        lock(self).restart();
    }
}

/// A reader on one connection, with the bytes that it has received so far.
pub(crate) trait Uart: Send {
    /// `baud` is the host's rate, where that can be seen.
    fn receive(&mut self, bytes: &[u8], baud: Option<u32>, ailment: Option<Ailment>) -> Output;
    fn discard(&mut self);
}

struct Receiver<F: Firmware> {
    firmware: Arc<Mutex<F>>,
    field: Field,
    logs_requests: bool,
    decoder: F::Decoder,
    buffer: BytesMut,
}

impl<F: Firmware> Uart for Receiver<F> {
    fn receive(&mut self, bytes: &[u8], baud: Option<u32>, ailment: Option<Ailment>) -> Output {
        let (mut firmware, mut all) = (lock(&self.firmware), Output::default());
        if firmware.is_off() {
            self.buffer.clear();
            self.decoder.reset();
        } else if baud.zip(firmware.baud()).is_none_or(|(host, own)| host == own) {
            self.buffer.extend_from_slice(bytes);
        } else {
            log::ignored("come at another baud rate");
        }
        while let Ok(Some(item)) = self.decoder.decode(&mut self.buffer) {
            let Decoded::Frame(request) = item else {
                if self.logs_requests {
                    log::ignored("are no request");
                }
                continue;
            };
            let (entry, start) = (Entry::of(&request), self.field.air_time());
            entry.iter().filter(|_| self.logs_requests).for_each(Entry::request);
            if ailment.is_some_and(|it| it.ignores(request.name())) {
                continue;
            }
            let mut output = firmware.answer(request);
            ailment.inspect(|it| it.distort(&mut output.bytes));
            if !output.bytes.is_empty() {
                entry.inspect(|entry| entry.reply(&output.bytes));
                all.delay += output.delay + self.field.air_time().saturating_sub(start);
                all.bytes.extend(output.bytes);
            }
        }
        all
    }

    fn discard(&mut self) {
        self.buffer.clear();
        self.decoder.reset();
    }
}
