//! The list of a site's readers.

use std::collections::{BTreeMap, HashMap};

use crate::api::Reader;
use crate::events::{HealthCell, Tasks};
use crate::types::{Error, ReaderId, Result};

#[derive(Default)]
pub(super) struct Members {
    pub(super) by_name: BTreeMap<ReaderId, Entry>,
    /// The names by [`Handle::key`](crate::ops::Handle::key), to refuse a reader that is in the site already.
    names: HashMap<usize, ReaderId>,
    /// The latest member of each name that has been removed and has not ended yet.
    ending: HashMap<ReaderId, Tasks>,
}

pub(super) struct Entry {
    #[cfg(feature = "data")]
    pub(super) desk: Option<crate::data::library::Desk>,
    pub(super) reader: Reader,
    pub(super) health: HealthCell,
    pub(super) tasks: Tasks,
}

impl Members {
    pub(super) fn check_new(&self, name: &ReaderId, reader: &Reader) -> Result<()> {
        if name.as_str().is_empty() {
            Err(Error::invalid("a reader's name must not be empty"))
        } else if self.by_name.contains_key(name) {
            Err(Error::invalid("the site has a reader of this name already").at(name))
        } else if let Some(other) = self.names.get(&reader.handle.key()) {
            Err(Error::invalid(format!("this is the same reader as {other}")).at(name))
        } else {
            Ok(())
        }
    }

    /// Returns the tasks of an earlier member of this name, if that one has not ended yet.
    pub(super) fn insert(&mut self, name: ReaderId, entry: Entry) -> Option<Tasks> {
        let predecessor = self.ending.get(&name).cloned();
        self.names.insert(entry.reader.handle.key(), name.clone());
        self.by_name.insert(name, entry);
        predecessor
    }

    /// Takes a reader off the list. The caller stops its tasks.
    pub(super) fn remove(&mut self, name: &ReaderId) -> Option<Entry> {
        let entry = self.by_name.remove(name)?;
        self.names.remove(&entry.reader.handle.key());
        self.ending.insert(name.clone(), entry.tasks.clone());
        Some(entry)
    }

    /// Takes a reader off the list if the whole site has been stopped.
    pub(super) fn take_if_stopped(&mut self, name: &ReaderId) -> Option<Entry> {
        self.by_name.get(name).filter(|entry| entry.tasks.is_stopped())?;
        self.remove(name)
    }

    pub(super) fn note_end(&mut self, name: &ReaderId, tasks: &Tasks) {
        if self.ending.get(name).is_some_and(|latest| latest.is(tasks)) {
            self.ending.remove(name);
        }
    }
}
