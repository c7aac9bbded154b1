//! Applying a changed file to a running site.

use std::collections::{HashMap, HashSet};

use super::SiteFile;
use super::reader::Section;
use crate::site::Site;
use crate::types::{Error, ReaderId, Result};

/// The readers that [`SiteFile::apply`] has touched, each list in the order of its file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct SiteChanges {
    /// Those that only the new file has.
    pub added: Vec<ReaderId>,
    /// Those that only the old file had.
    pub removed: Vec<ReaderId>,
    /// Those whose keys or values differ. Each was removed and added again, so its tags arrive anew.
    pub changed: Vec<ReaderId>,
}

impl SiteFile {
    /// Changes a site that runs as `running` describes it, so that it runs as this file does.
    ///
    /// Readers are matched by name. One whose section has the same keys and values in both files is not touched,
    /// and gives no event. Nor is one that you added yourself. Handles from [`Site::reader`] to a removed or changed
    /// reader are closed.
    ///
    /// ```no_run
    /// # use tagwire::SiteFile;
    /// # async fn reload() -> tagwire::Result<()> {
    /// let mut running = SiteFile::load("site.toml")?;
    /// let (site, events) = running.clone().start().await?;
    ///
    /// // Later, on SIGHUP:
    /// let edited = SiteFile::load("site.toml")?;
    /// let changes = edited.apply(&site, &running).await?;
    /// println!("added: {:?}", changes.added);
    /// running = edited;
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// With nothing touched: those of [`Self::check`], and if `listen` differs, which needs a new site. If a reader
    /// cannot be added all the same, the old file's readers are put back before the error is returned.
    ///
    /// # Cancel safety
    /// If the call is dropped, the site may have some readers of each file.
    pub async fn apply(&self, site: &Site, running: &Self) -> Result<SiteChanges> {
        self.check()?;
        if self.listen.as_ref().map(|it| it.0) != running.listen.as_ref().map(|it| it.0) {
            let cause = "listen: a running site cannot change this; restart it";
            return Err(self
                .listen
                .as_ref()
                .map_or_else(|| Error::invalid(cause), |it| it.1.error(cause)));
        }
        let (old, new) = (running.readers_unlike(self), self.readers_unlike(running));
        // All removals come first, as the readers of a line can only change its settings together.
        remove(site, &old).await;
        for (count, section) in new.iter().enumerate() {
            if let Err(error) = section.add_to(site).await {
                remove(site, new.get(..count).unwrap_or_default()).await;
                for section in &old {
                    if let Err(error) = section.add_to(site).await {
                        tracing::error!(%error, "cannot put a reader back");
                    }
                }
                return Err(error);
            }
        }
        let names =
            |sections: &[&Section]| sections.iter().map(|it| it.name.clone()).collect::<Vec<_>>();
        let (mut removed, new) = (names(&old), names(&new));
        let mut only_old: HashSet<_> = removed.iter().cloned().collect();
        let (changed, added) = new.into_iter().partition(|it| only_old.remove(it));
        removed.retain(|it| only_old.contains(it));
        Ok(SiteChanges { added, removed, changed })
    }

    /// The sections that `other` lacks, or has with other keys or values.
    fn readers_unlike<'a>(&'a self, other: &Self) -> Vec<&'a Section> {
        let others: HashMap<_, _> = other.readers.iter().map(|it| (&it.name, it)).collect();
        // A password may have changed in its own file.
        let has_twin = |it: &Section| {
            others
                .get(&it.name)
                .is_some_and(|twin| twin.digest == it.digest && twin.access == it.access)
        };
        self.readers.iter().filter(|it| !has_twin(it)).collect()
    }
}

async fn remove(site: &Site, sections: &[&Section]) {
    let removals = sections.iter().map(async |section| {
        let reader = site.reader(section.name.as_str());
        site.remove(section.name.as_str()).await;
        // A handle that somebody still holds would keep the port open with its old settings.
        if let Some(reader) = reader {
            reader.shutdown().await;
        }
    });
    futures::future::join_all(removals.collect::<Vec<_>>()).await;
}
