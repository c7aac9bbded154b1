//! The health of the readers and the service, in Prometheus's text format.

use std::sync::Arc;
use std::time::UNIX_EPOCH;

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use tagwire::{Health, ReaderState};

use crate::app::App;
use crate::lock;

type Metric = (&'static str, &'static str, fn(&Health) -> u64);

const METRICS: [Metric; 8] = [
    ("up", "Whether the reader is online.", |it| (it.state == ReaderState::Online).into()),
    ("state_since_seconds", "When its state began.", |it| {
        it.since.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs()
    }),
    ("tag_events_total", "Its events about tags.", |it| it.tags),
    ("warnings_total", "Its warnings.", |it| it.warnings),
    ("losses_total", "How often it has lost events.", |it| it.losses),
    ("outages_total", "How often it has gone offline.", |it| it.outages),
    ("link_timeouts_total", "Requests on its line that got no reply.", |it| it.link.timeouts),
    ("link_bad_frames_total", "Damaged frames on its line.", |it| it.link.bad_frames),
];

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", responses(
    (status = OK, description = "Prometheus's text format", body = String, content_type = "text/plain"),
))]
pub(super) async fn metrics(State(app): State<Arc<App>>) -> impl IntoResponse {
    let (all, mut lines) = (app.site.health(), Vec::new());
    for (name, help, value) in METRICS {
        lines.push(heading(&format!("reader_{name}"), help));
        for health in &all {
            let reader = health
                .reader
                .as_str()
                .replace('\\', r"\\")
                .replace('"', "\\\"")
                .replace('\n', r"\n");
            lines.push(format!("tagwire_reader_{name}{{reader=\"{reader}\"}} {}\n", value(health)));
        }
    }
    for (name, help, value) in of_the_service(&app) {
        lines.extend([heading(name, help), format!("tagwire_{name} {value}\n")]);
    }
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], lines.concat())
}

fn of_the_service(app: &App) -> Vec<(&'static str, &'static str, u64)> {
    let journal = app.journal.summary();
    let mut metrics = vec![
        ("journal_up", "Whether the journal can be written.", journal.error.is_none().into()),
        ("journal_events_total", "The id of the journal's newest event.", journal.last),
        ("journal_commits_total", "The commits that have stored events.", journal.commits),
        ("journal_bytes", "The space that the journal's events take.", journal.bytes),
        ("reload_ok", "0 if the last reload has failed.", lock(&app.reload_error).is_none().into()),
    ];
    if let Some(mqtt) = app.mirror.status() {
        let unpublished = journal.last.saturating_sub(mqtt.published.max(journal.pruned));
        metrics.push(("mqtt_up", "Whether the broker accepts events.", mqtt.connected.into()));
        metrics.push((
            "mqtt_unpublished_events",
            "Events that the broker has not confirmed.",
            unpublished,
        ));
    }
    metrics
}

fn heading(name: &str, help: &str) -> String {
    let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
    format!("# HELP tagwire_{name} {help}\n# TYPE tagwire_{name} {kind}\n")
}
