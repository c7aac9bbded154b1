//! A reader's light, relays and counters, and reloading the site file.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use tagwire::feig::{self, OutputState};
use tagwire::{ErrorKind, Feedback, Outcome, Reader, SiteChanges, Typed};
use utoipa::{IntoParams, ToSchema};

use super::ApiError;
use super::schemas::{self, ReaderPath};
use crate::app::App;

#[derive(Clone, Copy, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Verdict {
    Accept,
    Reject,
}

#[derive(Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Signal {
    /// `accept` is green and a short beep, and `reject` red and a long one, as far as the reader has those.
    signal: Verdict,
}

/// Shows the person at the reader a light, with a beep
#[utoipa::path(post, path = "/readers/{name}/signal", params(ReaderPath), request_body = Signal, responses(
    (status = OK, description = "The signal has begun, and ends by itself", body = Signal),
))]
pub(super) async fn signal(
    State(app): State<Arc<App>>,
    Path(ReaderPath { name }): Path<ReaderPath>,
    Json(request): Json<Signal>,
) -> Result<Json<Signal>, ApiError> {
    let feedback = match request.signal {
        Verdict::Accept => Feedback::Accept,
        Verdict::Reject => Feedback::Reject,
    };
    app.call(&name)?.signal(feedback).await?;
    Ok(Json(request))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(super) struct RelayPath {
    /// The reader's name.
    #[param(example = "gate")]
    name: String,
    /// The relay, counting from 1.
    #[param(example = 1, minimum = 1, maximum = 255)]
    number: u8,
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
enum RelayState {
    #[default]
    On,
    Off,
    FlashingSlowly,
    FlashingFast,
}

#[derive(Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Relay {
    /// `on` by default.
    #[serde(default)]
    state: RelayState,
    /// For how long, in steps of 0.1. Without it, the relay stays so until it is switched again.
    #[schema(example = 2, minimum = 0)]
    seconds: Option<f64>,
}

/// Switches a gate's relay
#[utoipa::path(post, path = "/readers/{name}/relays/{number}", params(RelayPath), request_body = Relay, responses(
    (status = OK, description = "The gate has taken the command", body = Relay),
))]
pub(super) async fn relay(
    State(app): State<Arc<App>>,
    Path(RelayPath { name, number }): Path<RelayPath>,
    Json(request): Json<Relay>,
) -> Result<Json<Relay>, ApiError> {
    let state = match request.state {
        RelayState::On => OutputState::On,
        RelayState::Off => OutputState::Off,
        RelayState::FlashingSlowly => OutputState::FlashingSlowly,
        RelayState::FlashingFast => OutputState::FlashingFast,
    };
    let time = request.seconds.map(Duration::try_from_secs_f64).transpose();
    let time = time.map_err(|cause| ApiError::invalid(format!("seconds: {cause}")))?;
    let reader = app.call(&name)?;
    gate(&reader, "relays").await?.set_relay(number, state, time).await?;
    Ok(Json(request))
}

#[derive(Serialize, ToSchema)]
pub(super) struct Counters {
    /// The people who came in and went out by the first aisle, and then by the second.
    #[schema(value_type = Vec<u64>, min_items = 4, max_items = 4)]
    counters: [u32; 4],
}

/// A gate's people counters
#[utoipa::path(get, path = "/readers/{name}/counters", params(ReaderPath), responses(
    (status = OK, description = "The counters", body = Counters),
))]
pub(super) async fn counters(
    State(app): State<Arc<App>>,
    Path(ReaderPath { name }): Path<ReaderPath>,
) -> Result<Json<Counters>, ApiError> {
    let reader = app.call(&name)?;
    Ok(Json(Counters {
        counters: gate(&reader, "people counters").await?.people_counters().await?,
    }))
}

async fn gate(reader: &Reader, wanted: &str) -> tagwire::Result<feig::Reader> {
    if let Typed::Feig(gate) = reader.typed().await? {
        return Ok(gate);
    }
    let message = format!("{}: only FEIG's gates have {wanted}", reader.id());
    Err(tagwire::Error::new(ErrorKind::Unsupported, Outcome::NotSent, message))
}

/// Reads the site file again, as SIGHUP does
#[utoipa::path(post, path = "/reload", responses(
    (status = OK, description = "The readers that were touched", body = schemas::Changes),
    (status = UNPROCESSABLE_ENTITY, description = "The file has a mistake, and nothing has changed"),
))]
pub(super) async fn reload(State(app): State<Arc<App>>) -> Result<Json<SiteChanges>, ApiError> {
    app.reload()
        .await
        .map(Json)
        .map_err(|error| ApiError::new(StatusCode::UNPROCESSABLE_ENTITY, error))
}
