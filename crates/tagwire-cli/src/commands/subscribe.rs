//! `subscribe`: FEIG readers that notify this host for as long as the command runs.

use std::net::{IpAddr, SocketAddr, SocketAddrV4};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;
use futures::future::{join_all, pending, try_join_all};
use tagwire::feig::{CommandConnection, Subscription};
use tagwire::{Afi, Endpoint, Health, Reader, ReaderState, Site, Typed};

use super::events::{Coverage, Limit, print};
use super::feig::{Login, Model};
use crate::interrupt::interrupt;
use crate::output::{Output, note};
use crate::parse::{self, BlockRange};

#[derive(Args)]
pub(crate) struct Subscribe {
    /// The readers, which must be FEIGs on the network
    #[arg(value_name = "URL", required = true)]
    urls: Vec<String>,
    /// Have the readers send these blocks, such as 0-3. From block 0 on, a library item in them is decoded
    #[arg(long, value_name = "BLOCKS", value_parser = parse::blocks)]
    read: Option<BlockRange>,
    /// Have the readers report only the tags of this application family, such as 07 for books that are not on loan
    #[arg(long, value_name = "HEX", value_parser = parse::byte)]
    afi: Option<u8>,
    /// The one address that all readers connect to, such as 0.0.0.0:10005; by default a free port for each
    #[arg(long, value_name = "ADDR", value_parser = parse::socket_address)]
    listen: Option<SocketAddr>,
    /// The address under which the readers reach that one, behind NAT or in a container
    #[arg(long, value_name = "ADDR", requires = "listen")]
    advertise: Option<SocketAddrV4>,
    /// The addresses that a reader connects from, if not its own
    #[arg(long, value_name = "IP", value_delimiter = ',')]
    allow: Vec<IpAddr>,
    /// The time between keepalives, in whole seconds; 5 by default
    #[arg(long, value_name = "TIME", value_parser = parse::seconds)]
    keepalive: Option<Duration>,
    /// Keep the connection for commands open, for readers that push their records on it
    #[arg(long)]
    keep_connection: bool,
    #[command(flatten)]
    login: Login,
    #[command(flatten)]
    model: Model,
    #[command(flatten)]
    limit: Limit,
}

impl Subscribe {
    fn options(&self) -> Subscription {
        let connection =
            if self.keep_connection { CommandConnection::Keep } else { CommandConnection::Close };
        let options = Subscription::default().command_connection(connection);
        let options = self.read.into_iter().fold(options, Subscription::read);
        let options = self.afi.into_iter().map(Afi).fold(options, Subscription::afi);
        let options = self.advertise.into_iter().fold(options, Subscription::advertise);
        let options = self.keepalive.into_iter().fold(options, Subscription::keepalive);
        if self.allow.is_empty() { options } else { options.allow(self.allow.iter().copied()) }
    }

    /// The reader may be switched off.
    async fn attach(&self, url: &str) -> Result<Reader> {
        let endpoint = self.login.parsed()?.into_iter().fold(url.parse()?, Endpoint::password);
        let endpoint = if self.model.assume_mr102 { endpoint.assume_mr102() } else { endpoint };
        Ok(Reader::attach(endpoint).await?)
    }

    async fn restore(&self, reader: Reader) -> Result<()> {
        // A reader that has never answered has not been changed.
        let Ok(Typed::Feig(reader)) = reader.typed().await else { return Ok(()) };
        let restored = reader.unsubscribe_and_restore().await;
        self.login.end(&reader).await;
        restored.context("cannot put the reader's settings back; it has them again after a restart")
    }
}

pub(super) async fn run(args: &Subscribe, out: Output) -> Result<()> {
    let interrupted = interrupt();
    let readers = try_join_all(args.urls.iter().map(|url| args.attach(url))).await?;
    let (site, events) = match args.listen {
        Some(address) => Site::bind(address).await?,
        None => Site::new(),
    };
    let mut failures = Vec::new();
    let printed = async {
        for reader in &readers {
            site.subscribe(reader.id().clone(), reader.clone(), args.options())?;
        }
        if let Some(address) = site.local_addr() {
            note(format_args!("listening on {address}"));
        }
        let end = async {
            tokio::select! { () = interrupted => {}, causes = none_starts(&site) => failures = causes }
        };
        print(events.manual(), Coverage::Stated, args.limit, end, out).await
    };
    let printed = printed.await;
    site.close().await;
    let restored = join_all(readers.into_iter().map(|reader| args.restore(reader))).await;
    failures.extend(restored.into_iter().filter_map(Result::err).map(|error| format!("{error:#}")));
    ensure!(failures.is_empty(), "{}", failures.join("\n"));
    printed
}

/// One reader that is off must not stop the others. If none works, the arguments are more likely wrong.
async fn none_starts(site: &Site) -> Vec<String> {
    let is_offline = |it: &Health| it.state == ReaderState::Offline;
    let has_failed = |it: &Health| is_offline(it) && it.warnings > 0;
    let decided = site.wait_for(|all| {
        all.iter().all(has_failed) || all.iter().any(|it| it.state == ReaderState::Online)
    });
    match decided.await.filter(|all| all.iter().all(is_offline)) {
        Some(all) => all
            .into_iter()
            .map(|it| format!("{}: {}", it.reader, it.cause.unwrap_or_default()))
            .collect(),
        None => pending().await,
    }
}
