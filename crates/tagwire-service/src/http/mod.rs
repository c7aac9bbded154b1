//! The routes, and the layers around them. From the outside in:
//!
//! ```text
//! server (connections) > error (text or JSON) > access (who may call) > limits (bodies) > a handler
//! ```
//!
//! To add a route, describe its handler with `#[utoipa::path]` and list it in `described`. `openapi` adds the errors.

mod access;
mod contents;
mod controls;
mod desk;
mod error;
mod events;
mod health;
mod limits;
mod metrics;
mod openapi;
mod page;
pub(crate) mod schemas;
mod server;
mod tags;

use std::sync::Arc;

use axum::Router;
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, X_CONTENT_TYPE_OPTIONS};
use axum::middleware::{from_fn, from_fn_with_state, map_response};
use axum::response::Response;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::app::App;
pub(crate) use access::Access;
use error::ApiError;
pub(crate) use limits::Limits;
pub(crate) use server::serve;

/// Should the script ever treat a tag's text as markup, the browser refuses. And no other page may
/// put this one in a frame, to have its buttons clicked.
const POLICY: &str =
    "default-src 'self'; img-src data:; require-trusted-types-for 'script'; frame-ancestors 'none'";

fn described() -> OpenApiRouter<Arc<App>> {
    OpenApiRouter::with_openapi(openapi::outline())
        .routes(routes!(page::index))
        .routes(routes!(openapi::description))
        .routes(routes!(events::journal))
        .routes(routes!(events::events))
        .routes(routes!(health::readers))
        .routes(routes!(health::health))
        .routes(routes!(health::status))
        .routes(routes!(metrics::metrics))
        .routes(routes!(tags::inventory))
        .routes(routes!(tags::read_tag))
        .routes(routes!(tags::write_blocks))
        .routes(routes!(tags::read_alarm, tags::switch_alarm))
        .routes(routes!(contents::read_item, contents::write_item))
        .routes(routes!(contents::read_ndef, contents::write_ndef))
        .routes(routes!(desk::overview))
        .routes(routes!(desk::stack, desk::write_set))
        .routes(routes!(desk::switch_set))
        .routes(routes!(desk::library_system::get_items))
        .routes(routes!(desk::library_system::set_security))
        .routes(routes!(desk::library_system::item_update))
        .routes(routes!(controls::signal))
        .routes(routes!(controls::relay))
        .routes(routes!(controls::counters))
        .routes(routes!(controls::reload))
}

fn handlers(app: Arc<App>) -> Router {
    let unknown =
        async || ApiError::new(StatusCode::NOT_FOUND, "there is no such route; see /openapi.json");
    let routes = described().split_for_parts().0.merge(page::files()).fallback(unknown);
    routes.layer(from_fn(limits::read_body)).with_state(app)
}

/// What every reply gets, a refusal too.
fn with_reply_rules(router: Router) -> Router {
    router.layer(from_fn(error::as_accepted)).layer(map_response(async |response: Response| {
        let headers = [
            (CONTENT_SECURITY_POLICY, POLICY),
            (X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (CACHE_CONTROL, "no-store"),
        ];
        (headers, response)
    }))
}

/// The routes for anybody who can reach them.
pub(crate) fn routes(app: Arc<App>) -> Router {
    with_reply_rules(handlers(app))
}

/// The routes for those who may call.
fn guarded_routes(app: Arc<App>) -> Router {
    with_reply_rules(handlers(app.clone()).layer(from_fn_with_state(app, access::check)))
}
