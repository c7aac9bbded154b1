//! What to do after `item write` has failed.

use tagwire::content::Problem;
use tagwire::library::{BlockOrder, Item, Label, Model, NibbleOrder};
use tagwire_proto::hex::Hex;

/// What `--overwrite` costs on a tag that has no readable item.
pub(super) const LOST_BY_OVERWRITING: &str = "the model, owner, part numbers and further elements that it had are lost, unless you give them";

/// For a write that was interrupted. The next program may be unable to read the `old` label, so this gives all of it.
pub(super) fn after_interruption(item: &Item, old: Option<&Label>) -> String {
    let Some(old) = old else { return "repeat the command to finish the write".to_owned() };
    let lenient = if old.model == Model::Part3 { " with --lenient" } else { "" };
    let lost = if old.extensions.is_empty() { "" } else { " but the extension blocks" };
    format!(
        "repeat the command{lenient} to finish the write. If that is refused, these arguments restore all fields{lost}; \
         keep any --model, --element or 3M option of yours in place of theirs: {} --overwrite",
        arguments(item, old).join(" ")
    )
}

/// For a refusal to write over what is there.
pub(super) fn after_refusal(problem: &Problem, old: Option<&Label>) -> Option<String> {
    Some(match (problem, old) {
        (Problem::Occupied { .. }, Some(Label { model: Model::ThreeM, .. })) => {
            "add --model 3m to keep its layout, or --overwrite to replace it".to_owned()
        }
        (Problem::Occupied { .. }, None) => {
            format!(
                "add --overwrite to go ahead. If this is an item whose write was interrupted, {LOST_BY_OVERWRITING}"
            )
        }
        _ => return None,
    })
}

/// The arguments of `item write` that give `item`, and all else that `label` has.
fn arguments(item: &Item, label: &Label) -> Vec<String> {
    let mut arguments = vec![quoted(&item.id), format!("--model {}", label.model)];
    arguments.extend(item.owner.as_deref().map(|owner| format!("--owner {}", quoted(owner))));
    arguments.push(format!("--part {} --parts {}", item.part, item.parts));
    if label.model != Model::ThreeM {
        arguments.push(format!("--usage {}", item.usage.map_or(NO_USAGE, |usage| usage.0)));
    }
    if label.nibble_order == Some(NibbleOrder::UsageLow) {
        arguments.push("--usage-nibble low".to_owned());
    }
    if label.block_order == BlockOrder::Reversed {
        arguments.push("--block-order reversed".to_owned());
    }
    for element in label.elements.iter().filter(|it| it.oid() > LAST_OF_THE_ITEM) {
        let text = element.text().unwrap_or_else(|| Hex(element.data()).to_string());
        arguments.push(format!("--element {}", quoted(&format!("{}={text}", element.oid()))));
    }
    arguments.extend(label.three_m.map(|it| {
        format!(
            "--type {} --branch {} --library {} --custom {}",
            it.item_type, it.branch, it.library, it.custom
        )
    }));
    arguments
}

/// The type of usage that says nothing.
const NO_USAGE: u8 = 6;
/// The elements of ISO 28560-2 up to this one hold the item's own fields.
const LAST_OF_THE_ITEM: u8 = 5;

/// For a POSIX shell, with control characters escaped.
fn quoted(text: &str) -> String {
    if text.chars().all(|it| it.is_ascii_alphanumeric() || "-=_.:/".contains(it)) {
        return text.to_owned();
    }
    let escaped = text.chars().map(|it| match it {
        '\'' => r"'\''".to_owned(),
        _ if it.is_control() => it.escape_debug().to_string(),
        _ => it.to_string(),
    });
    format!("'{}'", escaped.collect::<String>())
}
