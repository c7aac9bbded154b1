//! Decoded content, for people and as JSON.

use serde_json::{Map, Value, json};
use tagwire_data::library::{BlockOrder, Label};
use tagwire_data::ndef::{Message, Record};
use tagwire_data::{Content, Problem};
use tagwire_proto::hex::{self, Hex};

/// What is printed about a tag's content.
#[derive(Default)]
pub(crate) struct View {
    /// `library`, `ndef` and `problem`, where there is one.
    pub(crate) fields: Map<String, Value>,
    /// The same for people, with control characters escaped.
    pub(crate) lines: Vec<String>,
    /// The gist, for the end of an event's line. Empty if there is nothing to say.
    pub(crate) gist: Vec<String>,
}

impl View {
    pub(crate) fn of(content: &Content) -> Self {
        let mut view = Self::default();
        match content {
            Content::Library(label) => view.label(label),
            Content::Ndef(message) => view.message(message),
            Content::Damaged(problem) => view.problem(problem),
            Content::Blank => view.line("content", "blank"),
            _ => view.line("content", "in no known format"),
        }
        view
    }

    fn line(&mut self, name: &str, value: impl std::fmt::Display) {
        self.lines.push(format!("{name:<10}{value}"));
    }

    fn problem(&mut self, problem: &Problem) {
        let earlier = self.fields.get("problem").and_then(Value::as_str);
        let all = earlier.map_or_else(|| problem.to_string(), |it| format!("{it}; {problem}"));
        self.fields.insert("problem".into(), all.into());
        self.line("problem", problem);
        self.gist.push(problem.to_string());
    }

    fn label(&mut self, label: &Label) {
        let (item, model) = (&label.item, label.model.to_string());
        self.gist.push(format!("item {item}"));
        let is_reversed = label.block_order == BlockOrder::Reversed;
        self.line(
            "model",
            format_args!("{model}{}", if is_reversed { ", reversed blocks" } else { "" }),
        );
        self.line("item", item.id.escape_debug());
        item.owner.iter().for_each(|owner| self.line("owner", owner.escape_debug()));
        self.line("part", format_args!("{} of {}", item.part, item.parts));
        item.usage.iter().for_each(|usage| self.line("usage", usage));

        let mut fields = Map::from_iter([("model".to_owned(), json!(model))]);
        if let Value::Object(item) = json!(item) {
            fields.extend(item);
        }
        let reversed = is_reversed.then_some(("reversed", json!(true)));
        let more = reversed.into_iter().chain(self.beyond_the_item(label));
        fields.extend(more.map(|(name, value)| (name.to_owned(), value)));
        self.fields.insert("library".into(), fields.into());
        // Blocks that were not read are no fault of the tag.
        let damage = label.rest.iter().filter(|it| !matches!(it, Problem::Truncated { .. }));
        damage.chain(&item.problem()).for_each(|problem| self.problem(problem));
    }

    fn beyond_the_item(&mut self, label: &Label) -> Vec<(&'static str, Value)> {
        let (mut extensions, mut elements) = (Vec::new(), Map::new());
        for block in &label.extensions {
            let (id, payload) = (block.id, &block.payload);
            self.line(
                "extension",
                format_args!("{id}: {} \"{}\"", Hex(payload), payload.escape_ascii()),
            );
            extensions.push(json!({"id": id, "payload": hex::encode(payload)}));
        }
        // The first five are the item and the content index.
        for element in label.elements.iter().filter(|element| element.oid() > 5) {
            self.line("element", format_args!("{}: {element}", element.oid()));
            let value = element.text().unwrap_or_else(|| hex::encode(element.data()));
            elements.insert(element.oid().to_string(), value.into());
        }
        let mut fields = Vec::new();
        if let Some(it) = label.three_m {
            fields = vec![
                ("type", json!(it.item_type)),
                ("branch", json!(it.branch)),
                ("library", json!(it.library)),
                ("custom", json!(it.custom)),
            ];
            for (name, value) in &fields {
                self.line(name, value);
            }
        }
        fields.extend((!extensions.is_empty()).then(|| ("extensions", extensions.into())));
        fields.extend((!elements.is_empty()).then(|| ("elements", elements.into())));
        fields
    }

    fn message(&mut self, message: &Message) {
        self.fields.insert("ndef".into(), json!(message));
        message.records().iter().for_each(|record| self.line("ndef", record));
        self.gist.extend(message.records().iter().map(Record::to_string));
        if message.records().is_empty() {
            self.line("ndef", "empty");
        }
    }
}
