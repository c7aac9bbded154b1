//! How a step ended.

use serde_json::{Map, Value, json};
use tagwire::{Error, Result};

/// The most characters of the facts that a line for people has.
const GIST: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Passed,
    Failed,
    Skipped,
}

impl Verdict {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Passed => "passed",
            Self::Failed => "failed",
            Self::Skipped => "skipped",
        }
    }
}

pub(super) struct Outcome {
    pub(super) verdict: Verdict,
    /// What was found. A replay compares it, so it holds no times and no wording.
    pub(super) facts: Map<String, Value>,
    pub(super) message: Option<String>,
}

impl Outcome {
    pub(super) fn passed(facts: Value) -> Self {
        let facts = if let Value::Object(facts) = facts { facts } else { Map::new() };
        Self { verdict: Verdict::Passed, facts, message: None }
    }

    pub(super) fn skipped(reason: &str) -> Self {
        Self { verdict: Verdict::Skipped, facts: Map::new(), message: Some(reason.into()) }
    }

    /// Makes it a failure, if there is a `fault`.
    pub(super) fn unless(self, fault: Option<impl Into<String>>) -> Self {
        match fault {
            Some(fault) => Self { verdict: Verdict::Failed, message: Some(fault.into()), ..self },
            None => self,
        }
    }

    pub(super) fn gist(&self) -> String {
        if let Some(message) = &self.message {
            return message.clone();
        }
        let facts = self.facts.iter().map(|(name, value)| format!("{name}={value}"));
        let facts = facts.collect::<Vec<_>>().join(" ").replace('"', "");
        let more = if facts.chars().count() > GIST { "..." } else { "" };
        facts.chars().take(GIST).chain(more.chars()).collect()
    }
}

impl From<Error> for Outcome {
    fn from(error: Error) -> Self {
        Self::passed(describe(&error)).unless(Some(error.to_string()))
    }
}

fn describe(error: &Error) -> Value {
    let mut facts = Map::from_iter([("error".into(), json!(format!("{:?}", error.kind())))]);
    facts.extend(error.status().map(|it| ("status".into(), json!(format!("{it:02X}")))));
    facts.into()
}

/// For a question to which a refusal is an answer too. Only trouble on the link is a failure.
pub(super) fn answer(result: Result<Value>) -> Result<Value> {
    result.or_else(|error| if error.kind().is_link() { Err(error) } else { Ok(describe(&error)) })
}
