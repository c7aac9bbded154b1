//! A simulated FEIG ID ISC.MR102.

mod access;
mod builder;
mod config;
mod device;
mod gate;
mod icode1;
mod inventory;
mod iso;
mod line;
mod notifier;
mod outbox;
mod port;
mod scan;
mod transparent;

use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::{Arc, Mutex, MutexGuard};

use futures::Stream;
use tokio::io::DuplexStream;
use tokio::net::ToSocketAddrs;
use tokio::sync::{mpsc, watch};
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

pub use builder::{Builder, Quirk, Route};
use device::Device;
pub use icode1::ICode1Tag;
use port::Interface;
pub use tagwire_proto::feig::{Diagnostics, Output, OutputState, Page, Request, Storage};

use crate::{Field, Server, Uid, lock};

/// The room in each direction of a connection in memory.
const DUPLEX_SIZE: usize = 4096;

/// A simulated MR102, with the buffers and configuration of a real unit with firmware 2.06.
///
/// It has host mode, notification mode and scan mode. Clones are the same reader, which runs until they and all
/// its connections and servers are gone. Several can be collected into a [`Line`](crate::Line).
#[derive(Clone, Debug)]
pub struct Mr102 {
    shared: Arc<Shared>,
    _task: Arc<AbortOnDropHandle<()>>,
}

#[derive(Debug)]
struct Shared {
    device: Mutex<Device>,
    changed: watch::Sender<()>,
}

impl Shared {
    fn device(&self) -> MutexGuard<'_, Device> {
        lock(&self.device)
    }

    /// Changes the device, and lets notification mode take another look at it.
    fn change<T>(&self, change: impl FnOnce(&mut Device) -> T) -> T {
        let result = change(&mut self.device());
        self.changed.send_replace(());
        result
    }
}

impl Mr102 {
    /// A reader in host mode in front of `field`.
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub fn new(field: &Field) -> Self {
        Self::builder(field).build()
    }

    /// A reader with other settings or quirks.
    pub fn builder(field: &Field) -> Builder {
        Builder::new(field.clone())
    }

    fn start(device: Device) -> Self {
        let shared =
            Arc::new(Shared { device: Mutex::new(device), changed: watch::Sender::new(()) });
        let task = AbortOnDropHandle::new(tokio::spawn(notifier::run(shared.clone())));
        Self { shared, _task: Arc::new(task) }
    }

    /// A connection in memory that acts like one over TCP: a restart of the reader closes it. This works
    /// with Tokio's paused time.
    pub fn connect(&self) -> DuplexStream {
        self.in_memory(Interface::Network)
    }

    /// A connection in memory that acts like a serial line: it outlasts restarts, and the reader keeps
    /// the manual's timing to the millisecond. It ignores a request that has a gap of over 12 ms, or
    /// that comes within 5 ms of its last reply.
    pub fn connect_serial(&self) -> DuplexStream {
        self.in_memory(Interface::StrictSerial)
    }

    fn in_memory(&self, interface: Interface) -> DuplexStream {
        let (near, far) = tokio::io::duplex(DUPLEX_SIZE);
        tokio::spawn(port::serve(self.clone(), far, interface, |_| None));
        near
    }

    /// Offers the reader on a TCP port, to one host at a time.
    ///
    /// # Errors
    /// If the address cannot be listened on.
    pub async fn serve_tcp(&self, address: impl ToSocketAddrs) -> io::Result<Server> {
        let reader = self.clone();
        Server::tcp("feig", address, move |stream| {
            port::serve(reader.clone(), stream, Interface::Network, |_| None)
        })
        .await
    }

    /// Offers the reader on a new pty, which programs open like a serial port.
    ///
    /// # Errors
    /// If the system has no pty to give.
    #[cfg(unix)]
    pub fn serve_pty(&self) -> io::Result<Server> {
        Server::pty("feig", |master| {
            port::serve(self.clone(), master, Interface::Serial, crate::server::pty_baud_rate)
        })
    }

    /// Makes notification mode connect in memory, wherever it is set to connect to, and gives those
    /// connections, as coming from 127.0.0.1 or [its own address](Builder::dial_from).
    /// This is what the SDK's `Listener::serve` takes.
    pub fn notifications(
        &self,
    ) -> impl Stream<Item = (DuplexStream, IpAddr)> + Send + Unpin + use<> {
        let (sender, mut connections) = mpsc::channel(16);
        self.shared.change(|device| device.dial_in_memory = Some(sender));
        let peer = IpAddr::V4(self.shared.device().model.dials_from.unwrap_or(Ipv4Addr::LOCALHOST));
        futures::stream::poll_fn(move |cx| {
            connections.poll_recv(cx).map(|it| it.map(|it| (it, peer)))
        })
    }

    /// Cuts the power: network connections end, and the reader answers nothing.
    pub fn power_off(&self) {
        self.shared.change(Device::power_off);
    }

    /// Starts the reader afresh, whether it was on or off. It has the settings of its EEPROM and an
    /// empty buffer.
    pub fn restart(&self) {
        self.shared.change(Device::restart);
    }

    /// Sets the faults that the reader finds with itself. It reports them in its keepalives, and fails
    /// commands to tags with status `84`.
    pub fn set_diagnostics(&self, flags: Diagnostics) {
        self.shared.change(|device| device.diagnostics = flags);
    }

    /// Makes the next `times` inventories break off, with status `83`, after at most `tags` tags.
    pub fn disturb_inventories(&self, times: u32, tags: usize) {
        self.shared.change(|device| device.antenna.disturbance = (times, tags));
    }

    /// Brings an I-Code 1 tag in, in place of any with the same UID, and returns its UID.
    pub fn insert(&self, mut tag: ICode1Tag) -> Uid {
        let uid = tag.uid();
        tag.quiet = false;
        let _replaced = self.remove(uid);
        self.shared.change(|device| device.antenna.icode1.push(tag));
        uid
    }

    /// Takes an I-Code 1 tag out, with all that has been written to it.
    pub fn remove(&self, uid: Uid) -> Option<ICode1Tag> {
        let tags = &mut self.shared.device().antenna.icode1;
        Some(tags.remove(tags.iter().position(|tag| tag.uid() == uid)?))
    }

    /// The state in which a host's signal holds an output now, if one does.
    pub fn output(&self, output: Output) -> Option<OutputState> {
        let (state, end) = *self.shared.device().outputs.get(&output)?;
        end.is_none_or(|end| Instant::now() < end).then_some(state)
    }

    /// A page of its configuration, unless that page is reserved.
    pub fn page(&self, number: u8, storage: Storage) -> Option<Page> {
        self.shared.device().config.page(number, storage)
    }

    /// The number of records in its buffer.
    pub fn buffered(&self) -> usize {
        self.shared.device().outbox.len()
    }

    /// The requests that it has answered since this was last called, up to the latest 1024.
    pub fn take_requests(&self) -> Vec<Request> {
        self.shared.device().log.drain(..).collect()
    }
}
