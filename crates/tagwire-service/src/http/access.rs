//! Who may call.
//!
//! Any web page that a user visits can make the browser send requests here, but the browser says truly in `Origin`
//! which page it was. A page can also point its own name at this address, and so seem to be the service's own. `Host`
//! then has that name. So a name is accepted only if it is listed, while an IP address cannot be forged in that way.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use axum::extract::{ConnectInfo, Request, State};
use axum::http::header::{self, AUTHORIZATION, HOST, ORIGIN, VARY, WWW_AUTHENTICATE};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use subtle::ConstantTimeEq;

use super::{ApiError, page};
use crate::app::App;
use crate::lock;

/// Koha's and Alma's routes. Neither system can send a token.
const LIBRARY_SYSTEM_ROUTES: &str = "/mkStaffStationAPI/";
/// What proxies add. A request through a proxy on this computer comes from loopback, whoever has sent it.
const PROXY_HEADERS: [&str; 5] =
    ["forwarded", "via", "x-forwarded-for", "x-forwarded-host", "x-real-ip"];

pub(crate) struct Access {
    /// In lower case, as browsers write them.
    origins: Vec<String>,
    token: Option<String>,
}

impl Access {
    pub(crate) fn new(origins: Vec<String>, token: Option<String>) -> Self {
        Self { origins, token }
    }

    fn check_host(&self, request: &Request) -> Result<(), ApiError> {
        let is_listed = |host: &Authority| {
            let listed = self
                .origins
                .iter()
                .filter_map(|it| it.split_once("://")?.1.parse::<Authority>().ok());
            listed.into_iter().any(|it| it.host().eq_ignore_ascii_case(host.host()))
        };
        let is_own = |value: &HeaderValue| {
            authority(value).is_some_and(|it| address(&it).is_some() || is_listed(&it))
        };
        if request.headers().get_all(HOST).iter().all(is_own) {
            return Ok(());
        }
        let message = "this Host is not the service's; call it by its IP address, or list the name in `origins`";
        Err(ApiError::new(StatusCode::FORBIDDEN, message))
    }

    fn check_origin(&self, request: &Request) -> Result<(), ApiError> {
        let host =
            request.headers().get(HOST).and_then(authority).filter(|it| address(it).is_some());
        let own = host.map(|host| format!("http://{host}"));
        let is_allowed =
            |origin: &HeaderValue| self.origins.iter().chain(&own).any(|it| origin == it);
        if request.headers().get_all(ORIGIN).iter().all(is_allowed) {
            return Ok(());
        }
        Err(ApiError::new(
            StatusCode::FORBIDDEN,
            "this Origin may not call the service; list it in `origins`",
        ))
    }

    fn is_authorized(&self, request: &Request) -> bool {
        let Some(token) = &self.token else { return true };
        let given =
            request.headers().get(AUTHORIZATION).and_then(|it| it.to_str().ok()?.split_once(' '));
        let has_token = given.is_some_and(|(scheme, given)| {
            scheme.eq_ignore_ascii_case("bearer")
                && given.trim().as_bytes().ct_eq(token.as_bytes()).into()
        });
        let path = request.uri().path();
        has_token
            || page::is_own_file(path)
            || path.starts_with(LIBRARY_SYSTEM_ROUTES) && is_local(request)
    }
}

pub(super) async fn check(State(app): State<Arc<App>>, request: Request, next: Next) -> Response {
    let access = lock(&app.access).clone();
    if let Err(refusal) = access.check_host(&request).and_then(|()| access.check_origin(&request)) {
        return refusal.into_response();
    }
    let origin = request.headers().get(ORIGIN).cloned();
    let mut response = if request.method() == Method::OPTIONS && origin.is_some() {
        preflight()
    } else if access.is_authorized(&request) {
        next.run(request).await
    } else {
        let message =
            "give the content of the service's token file as `Authorization: Bearer TOKEN`";
        ([(WWW_AUTHENTICATE, "Bearer")], ApiError::new(StatusCode::UNAUTHORIZED, message))
            .into_response()
    };
    response.headers_mut().append(VARY, HeaderValue::from_static("Origin"));
    response.headers_mut().extend(origin.map(|it| (header::ACCESS_CONTROL_ALLOW_ORIGIN, it)));
    response
}

/// The answer to a browser that asks what a page may send. It asks without the token.
fn preflight() -> Response {
    let headers = [
        ("access-control-allow-methods", "GET, POST, PUT, OPTIONS"),
        (
            "access-control-allow-headers",
            "Authorization, Content-Type, Last-Event-ID, X-Requested-With",
        ),
        ("access-control-allow-private-network", "true"),
        ("access-control-max-age", "600"),
    ];
    headers.into_response()
}

/// Whether a program on this computer has sent the request, and has not merely passed it on.
fn is_local(request: &Request) -> bool {
    let peer = request.extensions().get::<ConnectInfo<SocketAddr>>().map(|it| it.ip());
    let host = request.headers().get(HOST).and_then(authority).and_then(|it| address(&it));
    [peer, host].iter().all(|it| it.is_some_and(|it| it.to_canonical().is_loopback()))
        && !PROXY_HEADERS.iter().any(|name| request.headers().contains_key(*name))
}

fn authority(host: &HeaderValue) -> Option<Authority> {
    host.to_str().ok().filter(|it| !it.contains('@'))?.parse().ok()
}

/// The address that a host stands for without DNS, if it does.
fn address(host: &Authority) -> Option<IpAddr> {
    match host.host() {
        name if name.eq_ignore_ascii_case("localhost") => Some([127, 0, 0, 1].into()),
        literal => literal.trim_matches(['[', ']']).parse().ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn kohas_routes_need_no_token_only_from_this_computer() {
        let access = Access::new(Vec::new(), Some("secret".into()));
        for (peer, is_authorized) in
            [("127.0.0.1:1", true), ("[::ffff:127.0.0.1]:1", true), ("192.0.2.7:1", false)]
        {
            let request =
                Request::get("/mkStaffStationAPI/getItems").header(HOST, "127.0.0.1:4039");
            let request = request.extension(ConnectInfo(peer.parse::<SocketAddr>().unwrap()));
            assert_eq!(
                access.is_authorized(&request.body(().into()).unwrap()),
                is_authorized,
                "{peer}"
            );
        }
    }
}
