//! Accepting connections, within limits that `axum::serve` does not have.

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::ConnectInfo;
use axum::http::header::CONNECTION;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::limits::busy;
use crate::app::App;

/// Half of the 1024 files that a process may usually have open. The readers need the rest.
const CONNECTIONS: usize = 512;
/// The further connections that are being answered with 503. Beyond those, a connection is just closed.
const REFUSALS: usize = 64;
/// How long a connection may take to send a request's head, and so also how long it may be idle.
const HEAD_TIME: Duration = Duration::from_secs(10);
/// The longest head, and the most that is buffered for a client that does not read.
const BUFFER_BYTES: usize = 64 << 10;
/// How long a connection that is closing is still read.
const LINGER: Duration = Duration::from_secs(1);

/// Serves until the service begins to stop. Connections then finish their requests, unless `ended` comes first.
pub(crate) async fn serve(listener: TcpListener, app: Arc<App>, ended: CancellationToken) {
    let refuse = async || {
        ([(CONNECTION, "close")], busy(format!("the service has {CONNECTIONS} connections")))
    };
    let tiers = [
        (Arc::new(Semaphore::new(CONNECTIONS)), super::guarded_routes(app.clone())),
        (
            Arc::new(Semaphore::new(REFUSALS)),
            super::with_reply_rules(Router::new().fallback(refuse)),
        ),
    ];
    while let Some(accepted) = app.stopping.run_until_cancelled(listener.accept()).await {
        let Ok((socket, peer)) =
            accepted.inspect_err(|cause| tracing::debug!(%cause, "cannot accept"))
        else {
            // The process may be out of file descriptors for a while.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        let tier = tiers
            .iter()
            .find_map(|(places, routes)| Some((places.clone().try_acquire_owned().ok()?, routes)));
        if let Some((place, routes)) = tier {
            let connection = answer(socket, peer, routes.clone(), app.stopping.clone());
            app.work.spawn(ended.clone().run_until_cancelled_owned(async move {
                connection.await;
                drop(place);
            }));
        }
    }
}

async fn answer(
    mut socket: TcpStream,
    peer: SocketAddr,
    routes: Router,
    stopping: CancellationToken,
) {
    // Without it, an event could wait 40 ms for the client to acknowledge the one before.
    let _ = socket.set_nodelay(true);
    let routes = TowerToHyperService::new(routes);
    let service = service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(ConnectInfo(peer));
        routes.call(request)
    });
    {
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(HEAD_TIME).max_buf_size(BUFFER_BYTES);
        let mut connection = pin!(http.serve_connection(TokioIo::new(&mut socket), service));
        if stopping.run_until_cancelled(connection.as_mut()).await.is_none() {
            connection.as_mut().graceful_shutdown();
            return drop(connection.await);
        }
    }
    // Closing with a refused body unread would reset the connection, and the client might never see the refusal.
    let drained = async {
        socket.shutdown().await?;
        while socket.read(&mut [0; 1024]).await? > 0 {}
        std::io::Result::Ok(())
    };
    let _ = timeout(LINGER, drained).await;
}
