//! Loading and saving.

use std::{fs, io};

use tagwire_data::dump::{Dump, ErrorKind, Existing, Format};

use crate::{MINI, SLIX, parse};

#[test]
fn a_file_is_replaced_only_when_asked_and_only_by_a_whole_one() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("tag.nfc");
    parse(SLIX).save(&path, Format::Flipper, Existing::Keep).unwrap();

    let error = parse(MINI).save(&path, Format::Flipper, Existing::Keep).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Io(io::ErrorKind::AlreadyExists));
    parse(MINI).save(&path, Format::Image, Existing::Replace).unwrap_err();
    assert_eq!(fs::read_to_string(&path).unwrap(), SLIX);

    parse(MINI).save(&path, Format::Flipper, Existing::Replace).unwrap();
    assert_eq!(Dump::load(&path).unwrap(), parse(MINI));
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[cfg(unix)]
#[test]
fn keys_are_private_links_stay_and_a_device_has_an_end() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = tempfile::tempdir().unwrap();
    let (path, link) = (folder.path().join("card.nfc"), folder.path().join("link"));
    fs::write(&path, "old").unwrap();
    symlink(&path, &link).unwrap();
    parse(MINI).save(&link, Format::Flipper, Existing::Replace).unwrap();
    assert_eq!(fs::read_to_string(&path).unwrap(), MINI);
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);

    assert_eq!(Dump::load("/dev/zero").unwrap_err().kind(), ErrorKind::TooLarge);
}
