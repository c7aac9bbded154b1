//! What the routes share.

use std::sync::{Arc, Mutex};

use tagwire::Site;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::board::Board;
use crate::http::{Access, Limits};
use crate::journal::Journal;
use crate::mqtt::Mirror;
use crate::reload::Running;

/// A site needs no lock: any number of handlers may call its readers at once, and take turns with their watches.
pub(crate) struct App {
    pub(crate) site: Site,
    pub(crate) journal: Journal,
    pub(crate) board: Arc<Board>,
    pub(crate) mirror: Mirror,
    pub(crate) access: Mutex<Arc<Access>>,
    pub(crate) limits: Limits,
    /// The site file, if the service was started from one. It is locked throughout a reload.
    pub(crate) running: tokio::sync::Mutex<Option<Running>>,
    /// Why the last reload failed, if it did.
    pub(crate) reload_error: Mutex<Option<String>>,
    /// Cancelled when the service begins to stop. Calls that wait for events then end.
    pub(crate) stopping: CancellationToken,
    /// The connections and the changes under way, which get a moment to finish when the service stops.
    pub(crate) work: TaskTracker,
}
