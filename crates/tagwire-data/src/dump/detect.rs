//! Telling a file's format from its content.

use super::{
    Dump, Error, Format, MAX_RAW, Place, binary, flipper, hex_lines, json, keys, mct, text,
};

const JSON_TYPE: &str = "\"FileType\":";

pub(super) fn parse(file: &[u8]) -> Result<Dump, Error> {
    if text::begins_like_dump(file) {
        return parse_text(&text::decode(file));
    }
    // Memory may hold any text, so its own structure counts for more than text further in.
    let dump = binary::parse(file).unwrap_or_else(|| {
        if is_text(file) { parse_text(&text::decode(file)) } else { binary::raw(file) }
    });
    // Nothing at its start says what it is, so the format that it fails in was a guess.
    let may_be_memory = || (1..=MAX_RAW).contains(&file.len()) && !is_surely_text(file);
    dump.map_err(|error| if may_be_memory() { error.guessed() } else { error })
}

/// Several lines of hex, or JSON with a dump's type, are no tag's memory, whatever is wrong with them.
fn is_surely_text(file: &[u8]) -> bool {
    let text = text::decode(file);
    let is_hex = text::uncommented_lines(&text).all(|(_, line)| hex_lines::is_hex(line));
    text.contains(JSON_TYPE) || (is_hex && text.trim().contains('\n'))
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
    if text.trim_start().starts_with(['{', '[']) || text.contains(JSON_TYPE) {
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
