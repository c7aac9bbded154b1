//! Any memory, written as hex and as Mifare Classic Tool's text and JSON. `dump` has those formats' damage.
#![no_main]

use tagwire_data::dump::{Dump, Format, Kind};
use tagwire_proto::hex;
use tagwire_proto::tag::mifare::Sector;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((chosen, memory)) = data.split_first_chunk::<5>() else { return };
    as_hex(memory, 4 << (chosen[0] % 3));
    let is_chosen = |sector: u8| chosen[usize::from(sector / 8)] >> (sector % 8) & 1 != 0;
    let sectors: Vec<_> = (0..40).filter(|&it| is_chosen(it)).flat_map(Sector::new).collect();
    if !sectors.is_empty() && !memory.is_empty() {
        as_sectors(&memory.iter().copied().cycle().take(4096).collect::<Vec<_>>(), &sectors);
    }
});

/// Hex is read as its bytes would be, and gives no other memory.
fn as_hex(memory: &[u8], width: usize) {
    let text: String = memory.chunks(width).map(|line| hex::encode(line) + "\n").collect();
    let Ok(dump) = Dump::parse(text.as_bytes()) else { return };
    assert_eq!(dump.format(), Some(Format::Hex));
    assert!(dump.kind() != Kind::Raw || dump.memory() == memory);
    if let Ok(binary) = Dump::parse(memory)
        && !binary.is_ambiguous()
        && matches!(binary.format(), Some(Format::Image | Format::ProxmarkBinary))
    {
        assert_eq!(dump, binary);
    }
}

/// Just the sectors in the file are known, and both formats agree.
fn as_sectors(memory: &[u8], sectors: &[Sector]) {
    let block = |number: u8| &memory[usize::from(number) * 16..][..16];
    let (mut lines, mut members) = (Vec::new(), Vec::new());
    for sector in sectors {
        lines.push(format!("+Sector: {}", sector.number()));
        for number in sector.blocks() {
            lines.push(hex::encode(block(number)));
            members.push(format!(r#""{number}": "{}""#, hex::encode(block(number))));
        }
    }
    let dump = Dump::parse(lines.join("\n").as_bytes()).unwrap();
    for number in 0..=u8::MAX {
        let expected = sectors.contains(&Sector::of(number)).then(|| block(number));
        assert_eq!(dump.block(number.into()), expected);
    }
    let json = format!(r#"{{"FileType": "mfcard", "blocks": {{{}}}}}"#, members.join(","));
    assert_eq!(Dump::parse(json.as_bytes()).unwrap(), dump);
}
