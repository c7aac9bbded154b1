//! The switch for an item's alarm: the one route that changes a tag.

use std::net::IpAddr;

use axum::Json;
use axum::extract::{Path, State};
use axum::http::header::{HOST, ORIGIN};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode};
use serde::Deserialize;
use serde_json::{Value, json};
use tagwire::library::{AfiPair, Alarm};
use tagwire::{ReaderId, Uid};

use crate::error::Error;
use crate::routes::reader;
use crate::service::Service;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Switch {
    alarm: bool,
}

pub(crate) async fn show(
    State(service): State<Service>,
    Path((name, uid)): Path<(ReaderId, Uid)>,
) -> Result<Json<Value>, Error> {
    let alarm = reader(&service, &name)?.tag(uid).alarm(AfiPair::default()).await?;
    Ok(Json(json!({ "alarm": alarm.map(|it| it == Alarm::On) })))
}

pub(crate) async fn switch(
    State(service): State<Service>,
    Path((name, uid)): Path<(ReaderId, Uid)>,
    headers: HeaderMap,
    Json(Switch { alarm }): Json<Switch>,
) -> Result<Json<Value>, Error> {
    if is_own_origin(&headers, service.origin.as_deref()) != Some(true) {
        let message = "only this service's own page may switch an alarm; if that is opened by a name, start it with --origin";
        return Err(Error(StatusCode::FORBIDDEN, message.into()));
    }
    let tag = reader(&service, &name)?.tag(uid);
    tag.set_alarm(if alarm { Alarm::On } else { Alarm::Off }, AfiPair::default()).await?;
    Ok(Json(json!({ "alarm": alarm })))
}

/// Any page that the user visits can send a POST here, but the browser says truly which page it was. A name in
/// `Host` proves nothing, as its owner can point it at this address.
fn is_own_origin(headers: &HeaderMap, stated: Option<&str>) -> Option<bool> {
    let origin = headers.get(ORIGIN)?.to_str().ok()?;
    if let Some(stated) = stated {
        return Some(origin == stated.trim_end_matches('/'));
    }
    let host: Authority = headers.get(HOST)?.to_str().ok()?.parse().ok()?;
    let is_address = host.host() == "localhost"
        || host.host().trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
    Some(is_address && origin.strip_prefix("http://")? == host.as_str())
}
