//! The keys of a reader with `mode = "desk"`.

use toml_edit::Value;

use super::reader::{byte, set, time};
use super::table::Table;
use crate::data::library::{AfiPair, DeskOptions, Encoding, Model};
use crate::types::{Afi, Result};

pub(super) fn read(table: &mut Table<'_>) -> Result<DeskOptions> {
    let mut options = DeskOptions::default();
    if table.flag("eas")? == Some(true) {
        options = options.eas();
    }
    let (on, off, usual) =
        (table.take("afi-on", byte)?, table.take("afi-off", byte)?, AfiPair::default());
    options =
        options.afi(AfiPair { on: on.map_or(usual.on, Afi), off: off.map_or(usual.off, Afi) });
    let owner = table.parsed::<String>("owner", "give an ISIL in quotes, such as \"DK-718500\"")?;
    options = set(options, owner, DeskOptions::owner);
    options = set(options, table.take("model", encoding)?, DeskOptions::encoding);
    for hold_back in table.take("hold-back", held_back)?.unwrap_or_default() {
        options = hold_back(options);
    }
    options = set(options, table.take("interval", time)?, DeskOptions::interval);
    options = set(options, table.take("settle", time)?, DeskOptions::settle);
    options = set(options, table.take("finish-within", time)?, DeskOptions::finish_within);
    options.check().map_err(|error| table.place().of(&error))?;
    Ok(options)
}

fn encoding(value: &Value) -> Result<Encoding, &'static str> {
    let is_named =
        |model: &Model| value.as_str().is_some_and(|it| model.to_string().eq_ignore_ascii_case(it));
    let model = [Model::Part3, Model::Part2, Model::ThreeM].into_iter().find(is_named);
    Ok(Encoding::default().model(model.ok_or("give \"iso28560-3\", \"iso28560-2\" or \"3m\"")?))
}

type HoldBack = fn(DeskOptions) -> DeskOptions;

fn held_back(value: &Value) -> Result<Vec<HoldBack>, &'static str> {
    let values: Vec<_> = value.as_array().map_or_else(|| vec![value], |all| all.iter().collect());
    let option = |value: &Value| -> Result<HoldBack, _> {
        match value.as_str() {
            Some("incomplete") => Ok(DeskOptions::hold_back_incomplete),
            Some("foreign") => Ok(DeskOptions::hold_back_foreign),
            _ => Err("give \"incomplete\", \"foreign\", or a list of both"),
        }
    };
    values.into_iter().map(option).collect()
}
