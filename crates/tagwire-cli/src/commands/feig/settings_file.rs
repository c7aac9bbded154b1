//! A reader's settings as a TOML file: `format = 1`, and then a line for each, as `config` takes them.

use std::fmt::Write as _;
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use tagwire::feig::settings::{self, Changes, Field, Settings};
use toml_edit::{ImDocument, Item, Value};

const FORMAT: i64 = 1;
/// Some hundred times a whole reader's settings.
const MOST_BYTES: u64 = 1 << 20;

pub(super) fn render(settings: &Settings) -> Result<String> {
    let mut text = format!(
        "# Settings of a FEIG reader, for `tagwire config URL --restore FILE`.\n\
         # A setting that is left out stays as the reader has it. The password cannot be read.\n\
         format = {FORMAT}\n"
    );
    let mut page = None;
    for &field in settings::ALL {
        let Some(value) = settings.text(field) else { continue };
        if page.replace(field.page()) != page {
            write!(text, "\n# CFG{}\n", field.page())?;
        }
        let is_bare = value.parse::<u32>().is_ok() || value.parse::<bool>().is_ok();
        let quote = if field.is_plain() && is_bare { "" } else { "\"" };
        writeln!(text, "{:<36} # {}", format!("{field} = {quote}{value}{quote}"), field.about())?;
    }
    Ok(text)
}

pub(super) fn load(path: &Path) -> Result<Changes> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MOST_BYTES + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(bytes.len() as u64 <= MOST_BYTES, "{} is too large for settings", path.display());
    parse(&crate::parse::text(&bytes)).with_context(|| path.display().to_string())
}

fn parse(text: &str) -> Result<Changes> {
    let line = |span: Option<Range<usize>>| {
        let before = span.and_then(|span| text.get(..span.start)).unwrap_or_default();
        format!("line {}", before.matches('\n').count() + 1)
    };
    // Not the parser's whole message, which quotes the line, and that may hold a password.
    let document = ImDocument::parse(text).map_err(|error| {
        let reason = error.message().replace('\n', "; ");
        anyhow!("{}: {reason}; lines look like valid-time = \"2s\"", line(error.span()))
    })?;
    let line_of = |name| line(document.key(name).and_then(toml_edit::Key::span));
    match document.get("format").map(|it| it.as_integer().or_else(|| it.as_str()?.parse().ok())) {
        Some(Some(FORMAT)) => {}
        Some(_) => {
            bail!("{}: this version of tagwire reads only format = {FORMAT}", line_of("format"))
        }
        None => bail!("this is no settings file: it lacks the line format = {FORMAT}"),
    }
    let mut changes = Changes::new();
    for (name, item) in document.iter().filter(|&(name, _)| name != "format") {
        changes = add(changes, name, item, text).with_context(|| line_of(name))?;
    }
    ensure!(changes.fields().next().is_some(), "the file has no settings");
    Ok(changes)
}

fn add(changes: Changes, name: &str, item: &Item, text: &str) -> Result<Changes> {
    let value = match item.as_value() {
        Some(Value::String(string)) => string.value().clone(),
        // As it was typed: 0x10 is not 16 to a setting that takes hex digits.
        Some(value @ (Value::Integer(_) | Value::Boolean(_) | Value::Float(_))) => {
            value.span().and_then(|span| text.get(span)).unwrap_or_default().replace('_', "")
        }
        _ => bail!("{name:?} must be a setting with one value; the file has no tables or lists"),
    };
    let field: Field = name.parse()?;
    ensure!(changes.fields().all(|it| it != field), "{field} is given twice");
    Ok(changes.parse(name, &value)?)
}
