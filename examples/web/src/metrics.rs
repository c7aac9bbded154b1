//! The readers' health, in Prometheus's text format.

use std::time::UNIX_EPOCH;

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use tagwire::{Health, ReaderState};

use crate::service::Service;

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

pub(crate) async fn show(State(service): State<Service>) -> impl IntoResponse {
    let (all, mut lines) = (service.site.health(), Vec::new());
    for (name, help, value) in METRICS {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        lines.push(format!(
            "# HELP tagwire_reader_{name} {help}\n# TYPE tagwire_reader_{name} {kind}\n"
        ));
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
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], lines.concat())
}
