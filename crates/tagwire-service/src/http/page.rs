//! The page's own files. They hold no data, so they need no token.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::response::Html;
use axum::routing::get;

/// The path, type and content of each file that the page loads.
const FILES: &[(&str, &str, &str)] = &[
    ("/page.js", "text/javascript", include_str!("../../page/page.js")),
    ("/api.js", "text/javascript", include_str!("../../page/api.js")),
    ("/dom.js", "text/javascript", include_str!("../../page/dom.js")),
    ("/list.js", "text/javascript", include_str!("../../page/list.js")),
    ("/log.js", "text/javascript", include_str!("../../page/log.js")),
    ("/notices.js", "text/javascript", include_str!("../../page/notices.js")),
    ("/readers.js", "text/javascript", include_str!("../../page/readers.js")),
    ("/tagging.js", "text/javascript", include_str!("../../page/tagging.js")),
    ("/page.css", "text/css", include_str!("../../page/page.css")),
];

/// The page
#[utoipa::path(get, path = "/", security(()), responses((status = OK, description = "The page", body = String, content_type = "text/html")))]
pub(super) async fn index() -> Html<&'static str> {
    Html(include_str!("../../page/index.html"))
}

pub(super) fn files<S: Clone + Send + Sync + 'static>() -> Router<S> {
    FILES.iter().fold(Router::new(), |router, &(path, kind, content)| {
        router.route(path, get(([(CONTENT_TYPE, kind)], content)))
    })
}

pub(super) fn is_own_file(path: &str) -> bool {
    path == "/" || FILES.iter().any(|file| file.0 == path)
}
