//! Telling a file's format from its content.

use super::{
    Dump, Error, Format, MAX_RAW, Place, binary, flipper, hex_lines, json, keys, mct, text,
};

pub(super) fn parse(file: &[u8]) -> Result<Dump, Error> {
    if text::begins_like_dump(file) {
        return parse_text(&text::decode(file));
    }
    // Memory may hold any text, so its own structure counts for more than text further in.
    let dump = binary::parse(file).unwrap_or_else(|| {
        if is_text(file) { parse_text(&text::decode(file)) } else { binary::raw(file) }
    });
    // Nothing at its start says what it is, so the format that it fails in was a guess.
    dump.map_err(|error| if (1..=MAX_RAW).contains(&file.len()) { error.guessed() } else { error })
}

fn is_text(file: &[u8]) -> bool {
    let has_type5_container = matches!(file, [0xE1 | 0xE2, 0x40..=0x4F, ..]);
    // Its comments may be in any script, and so hardly look like text.
    let is_key_list = || {
        let text = text::decode(file);
        text.trim().contains('\n') && keys::is_list(&text)
    };
    !has_type5_container && (text::is_text(file) || is_key_list())
}

fn parse_text(text: &str) -> Result<Dump, Error> {
    if text.trim_start().starts_with(['{', '[']) || text.contains("\"FileType\":") {
        Ok(json::parse(text)?.read_as(Format::ProxmarkJson))
    } else if mct::is_mct(text) {
        Ok(mct::parse(text)?.read_as(Format::MifareClassicTool))
    } else if keys::is_list(text) {
        let message = "it is a list of Mifare Classic keys, and no dump";
        Err(Error::unsupported(message).at(Place::Line(1)))
    } else if hex_lines::is_hex(text) {
        Ok(hex_lines::parse(text)?.read_as(Format::Hex))
    } else {
        Ok(flipper::parse(text)?.read_as(Format::Flipper))
    }
}
