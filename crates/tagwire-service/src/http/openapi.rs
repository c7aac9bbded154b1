//! The description of the routes. Each handler describes itself, and this adds what they share.

use std::sync::LazyLock;

use axum::Json;
use serde_json::{Value, json};
use utoipa::OpenApi;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};

use super::error::Failure;

/// The failures of every route.
const GENERAL: &[(&str, &str)] = &[
    ("400", "A parameter or the body is not valid"),
    ("401", "The service has a token, and the request lacks it"),
    ("403", "The request's Origin or Host is not allowed"),
    ("408", "The body came too slowly"),
    ("413", "The body is too large"),
    ("503", "The service or the reader is busy or away; try again"),
];
/// Those of a route with a body.
const WITH_BODY: &[(&str, &str)] = &[
    ("415", "The body's Content-Type is not application/json"),
    ("422", "The body has the wrong members"),
];
/// Those of a route that calls a reader.
const WITH_READER: &[(&str, &str)] = &[
    ("404", "There is no such reader, or the tag is not in its field"),
    ("422", "The body has the wrong members, the tag refused, or its content is in the way"),
    ("501", "This reader or tag cannot do it"),
    ("502", "The reader refused, or its answer was bad"),
    ("504", "The reader did not answer in time"),
];

#[derive(OpenApi)]
#[openapi(
    info(title = "tagwire", description = "The readers of one site, and the journal of their events."),
    components(schemas(Failure)),
    security((), ("token" = [])),
)]
struct Outline;

pub(super) fn outline() -> utoipa::openapi::OpenApi {
    let mut outline = Outline::openapi();
    let token = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    outline.components.get_or_insert_default().add_security_scheme("token", token);
    outline
}

/// This description
#[utoipa::path(get, path = "/openapi.json", responses((status = OK, description = "OpenAPI 3.1", body = Object)))]
pub(super) async fn description() -> Json<&'static Value> {
    static DESCRIPTION: LazyLock<Value> = LazyLock::new(|| {
        let mut description = json!(super::described().into_openapi());
        for (path, item) in
            description.get_mut("paths").and_then(Value::as_object_mut).into_iter().flatten()
        {
            for operation in item.as_object_mut().into_iter().flat_map(|it| it.values_mut()) {
                add_failures(path, operation);
            }
        }
        description
    });
    Json(&DESCRIPTION)
}

fn add_failures(path: &str, operation: &mut Value) {
    let has_body = operation.get("requestBody").is_some();
    let Some(responses) = operation.get_mut("responses").and_then(Value::as_object_mut) else {
        return;
    };
    let groups = [(path.contains("{name}"), WITH_READER), (has_body, WITH_BODY), (true, GENERAL)];
    for (status, text) in groups.into_iter().filter(|it| it.0).flat_map(|it| it.1) {
        responses.entry(*status).or_insert_with(|| json!({ "description": text }));
    }
    let content = json!({
        "application/json": { "schema": { "$ref": "#/components/schemas/Failure" } },
        "text/plain": { "schema": { "type": "string" } },
    });
    let failures = responses.iter_mut().filter(|(status, _)| status.starts_with(['4', '5']));
    for response in failures.filter_map(|(_, response)| response.as_object_mut()) {
        response.entry("content").or_insert_with(|| content.clone());
    }
    responses.sort_keys();
}
