//! A serial-to-TCP gateway in memory, with the habits of real ones.

use std::sync::{Arc, Mutex};

use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::sync::{broadcast, mpsc};
use tokio_util::task::AbortOnDropHandle;

use crate::{Line, lock};

const IAC: u8 = 0xFF;
/// What ser2net 4.3.11 opens with in telnet mode.
const NEGOTIATION: [u8; 18] =
    [IAC, 0xFB, 3, IAC, 0xFD, 3, IAC, 0xFB, 1, IAC, 0xFE, 1, IAC, 0xFD, 0, IAC, 0xFB, 0];
/// Pieces that may wait for the line, or for one client.
const BACKLOG: usize = 256;

/// What a [`Gateway`] does with a new connection.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum GatewayMode {
    /// It passes bytes on as they are.
    #[default]
    Raw,
    /// It opens with a telnet negotiation, doubles each `FF` that it sends, and drops each `FF` that it receives.
    Telnet,
    /// It sends this line of text, and hangs up.
    HangUp(String),
    /// It sends these bytes before each reply: a heartbeat, or a stray byte.
    Heartbeat(Vec<u8>),
}

/// Offers a [`Line`] to any number of hosts in memory, and sends each reply to all of them. Unlike a
/// [`Cable`](crate::Cable), it keeps the line's pace. It works with Tokio's paused time. Clones are the same gateway.
///
/// ```
/// use tagwire_sim::{Field, Gateway, GatewayMode, dl990::Dl990};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
///
/// let gateway = Gateway::new(Dl990::new(&Field::new()));
/// gateway.set_mode(GatewayMode::HangUp("Port already in use".into()));
/// let stream = gateway.connect(); // what the SDK's `Endpoint::connector` asks for
/// assert_eq!(gateway.connections(), 1);
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Gateway {
    state: Arc<Mutex<State>>,
    requests: mpsc::Sender<Vec<u8>>,
    replies: broadcast::Sender<Piece>,
    _task: Arc<AbortOnDropHandle<Option<()>>>,
}

#[derive(Debug, Default)]
struct State {
    mode: GatewayMode,
    connections: u64,
    /// The connections up to this number carry nothing.
    last_half_open: u64,
}

/// Bytes from the line.
#[derive(Clone, Debug)]
struct Piece {
    bytes: Vec<u8>,
    is_first_since_request: bool,
}

impl Gateway {
    /// A gateway in raw mode, in front of a reader or a [`Line`] of them.
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub fn new(line: impl Into<Line>) -> Self {
        let ((requests, for_line), replies) =
            (mpsc::channel(BACKLOG), broadcast::Sender::new(BACKLOG));
        let task = tokio::spawn(serve_line(line.into().connect(), for_line, replies.clone()));
        Self {
            state: Arc::default(),
            requests,
            replies,
            _task: Arc::new(AbortOnDropHandle::new(task)),
        }
    }

    /// Sets what it does with the connections that are made from now on.
    pub fn set_mode(&self, mode: GatewayMode) {
        lock(&self.state).mode = mode;
    }

    /// Makes the present connections carry nothing any more, without ending them. New ones work.
    pub fn go_half_open(&self) {
        let mut state = lock(&self.state);
        state.last_half_open = state.connections;
    }

    /// How many connections have been made.
    pub fn connections(&self) -> u64 {
        lock(&self.state).connections
    }

    /// A new connection for a host.
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub fn connect(&self) -> DuplexStream {
        let (mut state, (near, far)) = (lock(&self.state), tokio::io::duplex(4096));
        state.connections += 1;
        let replies = self.replies.subscribe();
        tokio::spawn(self.clone().serve_host(far, state.connections, state.mode.clone(), replies));
        near
    }

    async fn serve_host(
        self,
        mut host: DuplexStream,
        number: u64,
        mode: GatewayMode,
        mut replies: broadcast::Receiver<Piece>,
    ) -> Option<()> {
        match &mode {
            GatewayMode::HangUp(text) => {
                return host.write_all(format!("{text}\r\n").as_bytes()).await.ok();
            }
            GatewayMode::Telnet => host.write_all(&NEGOTIATION).await.ok()?,
            GatewayMode::Raw | GatewayMode::Heartbeat(_) => {}
        }
        let (is_open, mut chunk) = (|| number > lock(&self.state).last_half_open, [0; 1024]);
        loop {
            tokio::select! {
                biased;
                piece = replies.recv() => if is_open() {
                    host.write_all(&mode.for_host(piece.ok()?)).await.ok()?;
                },
                read = host.read(&mut chunk) => {
                    let mut request = chunk.get(..read.ok().filter(|&len| len > 0)?)?.to_vec();
                    request.retain(|&byte| mode != GatewayMode::Telnet || byte != IAC);
                    if is_open() {
                        self.requests.send(request).await.ok()?;
                    }
                }
            }
        }
    }
}

impl GatewayMode {
    fn for_host(&self, Piece { bytes, is_first_since_request }: Piece) -> Vec<u8> {
        match self {
            Self::Telnet => {
                bytes.into_iter().flat_map(|it| vec![it; 1 + usize::from(it == IAC)]).collect()
            }
            Self::Heartbeat(heartbeat) if is_first_since_request => {
                [heartbeat.clone(), bytes].concat()
            }
            _ => bytes,
        }
    }
}

async fn serve_line(
    mut line: DuplexStream,
    mut requests: mpsc::Receiver<Vec<u8>>,
    replies: broadcast::Sender<Piece>,
) -> Option<()> {
    let (mut chunk, mut has_request) = ([0; 1024], false);
    loop {
        tokio::select! {
            biased;
            read = line.read(&mut chunk) => {
                let bytes = chunk.get(..read.ok().filter(|&len| len > 0)?)?.to_vec();
                // With no host connected, the bytes are lost.
                let _ = replies.send(Piece { bytes, is_first_since_request: std::mem::take(&mut has_request) });
            }
            request = requests.recv() => {
                has_request = true;
                line.write_all(&request?).await.ok()?;
            }
        }
    }
}
