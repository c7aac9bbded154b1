//! The desks of a site.

use futures::StreamExt;
use futures::stream::BoxStream;
use tokio_util::sync::DropGuard;

use super::Site;
use super::member::Source;
use crate::api::Reader;
use crate::data::library::{Desk, DeskOptions};
use crate::events::{Receipt, Reporter, Tasks};
use crate::types::{EventKind, ReaderId, Result, TagEvent, lock};

/// A desk that is running, and whose events the site has yet to pass on.
pub(super) struct DeskSource {
    pub(super) desk: Desk,
    events: BoxStream<'static, TagEvent>,
    /// For a reader that is removed before its member has started.
    stops_desk: DropGuard,
}

impl DeskSource {
    /// Returns the desk's tasks, which then include the one that passes the events on.
    pub(super) fn report_to(self, reporter: Reporter, reader: &Reader) -> Tasks {
        let Self { desk, mut events, stops_desk } = self;
        let stop = stops_desk.disarm();
        reader.handle.spawn_stream(&desk.tasks, async move {
            // The last events of a desk that is stopping do not wait for the consumer.
            while let Some(event) = events.next().await {
                stop.run_until_cancelled(reporter.room()).await;
                match event.kind {
                    EventKind::Online => _ = reporter.online(),
                    EventKind::Offline => reporter.offline(event.cause.unwrap_or_default()),
                    _ => reporter.deliver(event, Receipt::NONE),
                }
            }
        });
        desk.tasks
    }
}

impl Site {
    /// Adds a reader that is a library's [`Desk`]. The site's stream has the desk's [events](Desk::events), and the desk
    /// goes on working while that stream is not read.
    ///
    /// ```
    /// # use tagwire::library::DeskOptions;
    /// # async fn add(site: tagwire::Site, reader: tagwire::Reader) -> tagwire::Result<()> {
    /// site.add_desk("desk", reader, DeskOptions::default().owner("DK-718500"))?;
    /// if let Some(desk) = site.desk("desk") {
    ///     println!("{} items", desk.stack().sets.len());
    /// }
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// As for [`Self::watch`] and [`Desk::new`].
    pub fn add_desk(
        &self,
        name: impl Into<ReaderId>,
        reader: Reader,
        options: DeskOptions,
    ) -> Result<()> {
        self.add(name.into(), reader, |reader| {
            let desk = Desk::new(reader.clone(), options)?;
            let (events, stops_desk) =
                (desk.events().boxed(), desk.tasks.stop.clone().drop_guard());
            Ok(Source::Desk(DeskSource { desk, events, stops_desk }))
        })
    }

    /// The desk of this name. `None` if there is no such reader, or the reader is no desk. The desk is closed when its
    /// reader is removed from the site.
    pub fn desk(&self, name: &str) -> Option<Desk> {
        lock(&self.0.members).by_name.get(&name.into())?.desk.clone()
    }
}
