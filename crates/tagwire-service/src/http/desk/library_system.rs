//! getItems, setSecurity and itemUpdate: the routes by which Koha and Alma use a desk.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{RawQuery, State};
use bytes::Bytes;
use tagwire::library::{Alarm, Desk, Item};
use tagwire::{ReaderId, Uid};
use tokio::time::timeout;
use url::{Url, form_urlencoded};

use super::xml::{self, ItemUpdate, NewItem, NewTag, Reply, SetSecurity};
use crate::app::App;

/// Koha's page is frozen until setSecurity is answered. The desk carries on with a switch that takes longer.
const LONGEST_SWITCH: Duration = Duration::from_secs(5);
/// Among several desks, the one that is meant by a request without `reader_ip`.
const DEFAULT_DESK: &str = "desk";

type Result<T> = std::result::Result<T, Reply>;

/// The settled stack, for Koha and Alma
#[utoipa::path(get, path = "/mkStaffStationAPI/getItems",
    params(("reader_ip" = Option<String>, Query, nullable = false, description = "The desk's name, or the host in its URL")),
    responses((status = OK, description = "`items`, which is empty until the stack has settled, or `ExceptionDetail`", body = String, content_type = "application/xml")),
)]
pub(in crate::http) async fn get_items(
    State(app): State<Arc<App>>,
    RawQuery(query): RawQuery,
) -> Result<Reply> {
    let (name, desk) = choose_desk(&app, None, query)?;
    let stack = desk.stack();
    if !stack.is_online {
        return Err(Reply::error(format!("the reader {name} is offline")));
    }
    Ok(Reply::Items {
        item: stack.offered().filter(|it| is_plain(&it.barcode)).map(Into::into).collect(),
    })
}

/// Koha shows a barcode as HTML, and puts it into XML, both without escaping. The page has the same rule.
fn is_plain(barcode: &str) -> bool {
    barcode.trim() == barcode
        && barcode.chars().all(|it| it.is_alphanumeric() || " -_.:/+$%".contains(it))
}

/// Switches a set's alarm. Koha sends PUT, and Alma POST
#[utoipa::path(method(put, post), path = "/mkStaffStationAPI/setSecurity",
    request_body(content = String, content_type = "text/xml", example = "<rfid><barcode>3000184467</barcode><is_secure>false</is_secure></rfid>"),
    responses((status = OK, description = "`success`, or `ExceptionDetail`", body = String, content_type = "application/xml")),
)]
pub(in crate::http) async fn set_security(
    State(app): State<Arc<App>>,
    RawQuery(query): RawQuery,
    body: Bytes,
) -> Result<Reply> {
    let SetSecurity { barcode, is_secure, reader_ip } = xml::parse(&body).map_err(Reply::error)?;
    let (name, desk) = choose_desk(&app, reader_ip, query)?;
    let _place = app.call(name.as_str()).map_err(Reply::error)?;
    let switch = desk.set_alarm(barcode.trim(), if is_secure { Alarm::On } else { Alarm::Off });
    let too_slow =
        |_| Reply::error("the reader is slow to answer, and the alarm is not switched yet");
    let switch = timeout(LONGEST_SWITCH, switch).await.map_err(too_slow)?.map_err(Reply::error)?;
    if switch.is_done() { Ok(Reply::Success(true)) } else { Err(Reply::error(switch)) }
}

/// Writes a barcode to a blank tag, for Alma
#[utoipa::path(post, path = "/mkStaffStationAPI/itemUpdate",
    request_body(content = String, content_type = "text/xml", example = "<rfid><items><item><barcode>3000184467</barcode></item></items></rfid>"),
    responses((status = OK, description = "`success`, or `ExceptionDetail`", body = String, content_type = "application/xml")),
)]
pub(in crate::http) async fn item_update(
    State(app): State<Arc<App>>,
    RawQuery(query): RawQuery,
    body: Bytes,
) -> Result<Reply> {
    let ItemUpdate { items, reader_ip } = xml::parse(&body).map_err(Reply::error)?;
    let (name, desk) = choose_desk(&app, reader_ip, query)?;
    let reader = app.call(name.as_str()).map_err(Reply::error)?;
    let field = reader.inventory().await.map_err(Reply::error)?;
    for (uid, item) in writes(items.item, &field)? {
        let switch = desk.write_item(uid, &item).await.map_err(Reply::error)?.switch;
        if !switch.is_done() {
            return Err(Reply::error(format!("the tag is written, but {switch}")));
        }
    }
    Ok(Reply::Success(true))
}

/// The tags that the request names by their UIDs. If it names none that is in the field, exactly one tag must be there.
fn writes(item: NewItem, field: &tagwire::Inventory) -> Result<Vec<(Uid, Item)>> {
    let (barcode, mut tags) = (item.barcode.trim(), item.tags.tag);
    if !is_plain(barcode) {
        return Err(Reply::error("the barcode has characters that getItems does not list"));
    }
    if tags.is_empty() {
        tags.push(NewTag::default());
    }
    let parts = number("total_num_of_parts", &item.total_num_of_parts)?;
    let write = |tag: &NewTag| {
        let named =
            tag.tag_id.trim().parse().ok().filter(|uid| field.iter().any(|it| it.uid == *uid));
        let uid = match named {
            Some(uid) => uid,
            None if tags.len() == 1 => field.only().map_err(Reply::error)?.uid,
            None => return Err(Reply::error("tag the parts of a set one at a time")),
        };
        Ok((uid, Item::new(barcode).with_part(number("part_num", &tag.part_num)?, parts)))
    };
    tags.iter().map(write).collect()
}

/// An element that is missing or empty means 1.
fn number(element: impl Display, text: &str) -> Result<u8> {
    let number = if text.trim().is_empty() { Ok(1) } else { text.trim().parse() };
    number.map_err(|_| Reply::error(format!("{element} must be a number up to 255")))
}

/// The desk whose name or host is the `reader_ip` of the body or the query.
///
/// Without `reader_ip`, it is the only desk, or else the one named `desk`. The only desk is also meant by any `reader_ip`
/// if that desk is not on the network, as it then has no address to compare.
fn choose_desk(
    app: &App,
    in_body: Option<String>,
    query: Option<String>,
) -> Result<(ReaderId, Desk)> {
    let query = query.unwrap_or_default();
    let in_query = form_urlencoded::parse(query.as_bytes()).find(|(key, _)| key == "reader_ip");
    let given = in_body.into_iter().chain(in_query.map(|(_, value)| value.into_owned()));
    let address = given.map(|it| it.trim().to_owned()).find(|it| !it.is_empty());
    let desks = app.desks();
    let mut meant = desks.iter().filter(|(name, desk)| match (&address, host(desk)) {
        (None, _) => desks.len() == 1 || name.as_str() == DEFAULT_DESK,
        (Some(address), _) if name.as_str() == address => true,
        (Some(address), Some(host)) => host.eq_ignore_ascii_case(address),
        (Some(_), None) => desks.len() == 1,
    });
    let cause = match (meant.next(), meant.next(), &address) {
        (Some(desk), None, _) => return Ok(desk.clone()),
        _ if desks.is_empty() => "the site file has no reader with mode = \"desk\"".into(),
        (None, _, Some(address)) => format!("no desk has the name or the host {address}"),
        _ => format!(
            "there are several desks; give one's name as reader_ip, or name one {DEFAULT_DESK}"
        ),
    };
    Err(Reply::error(cause))
}

fn host(desk: &Desk) -> Option<String> {
    let url = Url::parse(desk.location()).ok().filter(|url| url.scheme().ends_with("+tcp"))?;
    Some(url.host_str()?.trim_matches(['[', ']']).to_owned())
}
