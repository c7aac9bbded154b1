//! A FEIG reader on USB, as a byte stream.
//!
//! Its manual says nothing of this. By the logs and sources of other clients, ordinary frames go over two bulk
//! endpoints, with no wrapper and no set-up request.

use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, Bytes};
use nusb::descriptors::TransferType;
use nusb::transfer::{Buffer, Bulk, Completion, EndpointDirection, In, Out, TransferError};
use nusb::{Device, DeviceInfo, Endpoint, MaybeFuture};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::advise;

/// The vendor's and the product's ID.
const IDS: (u16, u16) = (0x0AB1, 0x0002);
const INTERFACE: u8 = 0;
const REQUESTS: u8 = 0x02;
const REPLIES: u8 = 0x81;
/// How many packets can arrive before this task has to take one.
const PENDING_READS: usize = 8;
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

/// The reader with a serial number, or the only one if that is empty. Blocks.
pub(super) fn find(serial: &str) -> io::Result<DeviceInfo> {
    let devices = nusb::list_devices().wait();
    let mut readers: Vec<_> = devices
        .map_err(|cause| advise(&cause.into(), "check that this system has USB"))?
        .filter(|it| (it.vendor_id(), it.product_id()) == IDS)
        .collect();
    let serials: Vec<_> = readers.iter().map(|it| it.serial_number().unwrap_or_default()).collect();
    let index = choose(serial, &serials)?;
    Ok(readers.swap_remove(index))
}

fn choose(wanted: &str, serials: &[&str]) -> io::Result<usize> {
    let fits = |serial: &str| wanted.is_empty() || serial.eq_ignore_ascii_case(wanted);
    let mut fitting = serials.iter().enumerate().filter(|(_, serial)| fits(serial));
    let (kind, message) = match (fitting.next(), fitting.next()) {
        (Some((index, _)), None) => return Ok(index),
        (None, _) if serials.is_empty() => (
            ErrorKind::NotFound,
            "no FEIG reader is on USB; check that it is plugged in".to_owned(),
        ),
        (None, _) => (
            ErrorKind::NotFound,
            format!(
                "no FEIG reader on USB has this serial number, only {serials:?}; check that it is plugged in"
            ),
        ),
        (Some(_), Some(_)) => (
            ErrorKind::Other,
            format!(
                "several FEIG readers are on USB; name one of {serials:?}, as in feig+usb://SERIAL"
            ),
        ),
    };
    Err(io::Error::new(kind, message))
}

pub(super) struct UsbStream {
    requests: Endpoint<Bulk, Out>,
    replies: Endpoint<Bulk, In>,
    /// What is left of the last packet.
    unread: Bytes,
    /// Whether an endpoint has stalled. It stays so until the host clears that.
    has_stalled: bool,
}

impl UsbStream {
    /// Blocks.
    pub(super) fn open(serial: &str) -> io::Result<Self> {
        let device = find(serial)?.open().wait().map_err(explain)?;
        // macOS leaves a vendor's own kind of device unconfigured.
        if device.active_configuration().is_err()
            && let Some(first) = device.configurations().next()
        {
            device.set_configuration(first.configuration_value()).wait().map_err(explain)?;
        }
        if !has_endpoints(&device) {
            return Err(io::Error::other(
                "this device has an MR102's USB IDs but not its bulk endpoints 02 and 81; it may be an \
                 older model such as the PR100, which tagwire cannot use",
            ));
        }
        let interface = device.claim_interface(INTERFACE).wait().map_err(explain)?;
        let mut replies: Endpoint<Bulk, In> = interface.endpoint(REPLIES)?;
        // One packet each. A longer transfer would not end with a reply that fills its last packet, unless the reader
        // sent an empty one after it.
        for _ in 0..PENDING_READS {
            replies.submit(Buffer::new(replies.max_packet_size()));
        }
        let requests = interface.endpoint(REQUESTS)?;
        Ok(Self { requests, replies, unread: Bytes::new(), has_stalled: false })
    }

    /// Returns when the reader can be opened again. A transfer that is pending keeps it claimed.
    pub(super) async fn close(mut self) {
        let stop = async {
            cancel(&mut self.requests).await;
            cancel(&mut self.replies).await;
        };
        if tokio::time::timeout(CLOSE_TIMEOUT, stop).await.is_err() {
            return tracing::debug!("the USB transfers did not end");
        }
        let release = move || {
            if self.has_stalled {
                let cleared =
                    self.requests.clear_halt().wait().and(self.replies.clear_halt().wait());
                tracing::debug!(?cleared, "clear the USB endpoints");
            }
            drop(self);
        };
        // It fails only if the runtime is shutting down, which drops the endpoints too.
        let _ = tokio::task::spawn_blocking(release).await;
    }

    fn completed(&mut self, completion: Completion) -> io::Result<Buffer> {
        self.has_stalled |= completion.status == Err(TransferError::Stall);
        Ok(completion.into_result()?)
    }
}

fn has_endpoints(device: &Device) -> bool {
    let Ok(configuration) = device.active_configuration() else { return false };
    let bulk: Vec<_> = configuration
        .interface_alt_settings()
        .filter(|it| (it.interface_number(), it.alternate_setting()) == (INTERFACE, 0))
        .flat_map(|it| it.endpoints())
        .filter(|it| it.transfer_type() == TransferType::Bulk && it.max_packet_size() > 0)
        .map(|it| it.address())
        .collect();
    bulk.contains(&REQUESTS) && bulk.contains(&REPLIES)
}

async fn cancel<D: EndpointDirection>(endpoint: &mut Endpoint<Bulk, D>) {
    endpoint.cancel_all();
    while endpoint.pending() > 0 {
        endpoint.next_complete().await;
    }
}

fn explain(cause: nusb::Error) -> io::Error {
    let advice = match cause.kind() {
        nusb::ErrorKind::PermissionDenied if cfg!(target_os = "linux") => {
            "give this user access to the reader, with a udev rule for the USB IDs 0ab1:0002"
        }
        nusb::ErrorKind::Disconnected => "check that the reader is plugged in",
        _ if cfg!(windows) => {
            "check that the reader has the WinUSB driver, and that no other program has it open"
        }
        _ => "check that no other program or driver has the reader open",
    };
    advise(&cause.into(), advice)
}

impl AsyncRead for UsbStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        into: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        // An empty packet is skipped: it ends a transfer, not the stream.
        while self.unread.is_empty() {
            if self.replies.pending() == 0 {
                return Poll::Ready(Err(ErrorKind::NotConnected.into()));
            }
            let completion = ready!(self.replies.poll_next_complete(cx));
            let packet = self.completed(completion)?;
            self.unread = Bytes::copy_from_slice(&packet);
            self.replies.submit(packet);
        }
        let len = self.unread.len().min(into.remaining());
        into.put_slice(&self.unread.copy_to_bytes(len));
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for UsbStream {
    /// Sends the bytes as one transfer.
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        ready!(self.as_mut().poll_flush(cx))?;
        self.requests.submit(bytes.into());
        // A reader may wait for a short packet, which is how USB marks the end of a transfer.
        if bytes.len().is_multiple_of(self.requests.max_packet_size()) {
            self.requests.submit(Buffer::new(0));
        }
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while self.requests.pending() > 0 {
            let completion = ready!(self.requests.poll_next_complete(cx));
            self.completed(completion)?;
        }
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_is_chosen_only_if_no_other_fits() {
        assert_eq!(choose("", &["1A"]).unwrap(), 0);
        assert_eq!(choose("2b", &["1A", "", "2B"]).unwrap(), 2);
        for (wanted, serials, advice) in [
            ("", &[][..], "no FEIG reader is on USB"),
            ("3C", &["1A", "\x1b"], r#"only ["1A", "\u{1b}"]"#),
            ("", &["1A", "2B"], r#"name one of ["1A", "2B"]"#),
            ("1A", &["1A", "1A"], "several"),
        ] {
            let error = choose(wanted, serials).unwrap_err().to_string();
            assert!(error.contains(advice), "{error}");
        }
    }
}
