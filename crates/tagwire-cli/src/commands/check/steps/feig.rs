//! The steps that only a FEIG reader has.

use serde_json::{Value, json};
use tagwire::feig::settings::{self, ReaderMode, Settings};
use tagwire::feig::{Listen, Reader, Storage, Transparent};
use tagwire::{ErrorKind, Result, Uid};
use tagwire_proto::hex;

use super::Session;
use crate::commands::check::outcome::{Outcome, answer};

/// ISO 15693's Read Single Block, addressed and at the high data rate.
const READ_BLOCK: [u8; 2] = [0x22, 0x20];

#[derive(Clone, Copy)]
pub(in crate::commands::check) enum Step {
    Login,
    Version,
    Diagnostics,
    Noise,
    Timer,
    Settings,
    Buffer,
    Transparent,
    TransparentRefusal,
    Logout,
}

pub(super) const BEFORE_TAGS: &[Step] = &[
    Step::Login,
    Step::Version,
    Step::Diagnostics,
    Step::Noise,
    Step::Timer,
    Step::Settings,
    Step::Buffer,
];
pub(super) const AFTER_TAGS: &[Step] = &[Step::Transparent, Step::TransparentRefusal, Step::Logout];

impl Step {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Login => "login",
            Self::Version => "version",
            Self::Diagnostics => "diagnostics",
            Self::Noise => "noise",
            Self::Timer => "timer",
            Self::Settings => "settings",
            Self::Buffer => "buffer",
            Self::Transparent => "transparent",
            Self::TransparentRefusal => "transparent-refusal",
            Self::Logout => "logout",
        }
    }

    pub(super) async fn run(self, reader: &Reader, session: &mut Session) -> Result<Outcome> {
        let facts = match self {
            Self::Login => {
                let Some(password) = session.options.password.clone() else {
                    return Ok(Outcome::skipped("no password was given"));
                };
                // Already now, as Ctrl-C may come before the reply.
                session.is_logged_in = true;
                reader.login(password).await.map(|()| json!({}))
            }
            Self::Logout if !session.is_logged_in => {
                return Ok(Outcome::skipped("there was no login"));
            }
            Self::Logout => {
                reader.logout().await?;
                session.is_logged_in = false;
                Ok(json!({}))
            }
            Self::Version => reader.version().await.map(
                |it| json!({"firmware": it.to_string(), "hardware": hex::encode(&[it.hardware])}),
            ),
            Self::Diagnostics => {
                let faults = reader.diagnostics().await?;
                let found = Outcome::passed(json!({"flags": format!("{:04X}", faults.bits())}));
                return Ok(found.unless((!faults.is_empty()).then(|| faults.to_string())));
            }
            Self::Noise => answer(reader.noise_level().await.map(
                |it| json!({"min_mv": it.min_mv, "average_mv": it.average_mv, "max_mv": it.max_mv}),
            )),
            Self::Timer => answer(reader.timer().await.map(|it| json!({"timer": it.to_string()}))),
            Self::Settings => settings(reader, session).await,
            Self::Buffer => answer(
                reader
                    .buffer_info()
                    .await
                    .map(|it| json!({"capacity": it.capacity, "records": it.records})),
            ),
            Self::Transparent => return transparent(reader, session, 0).await,
            Self::TransparentRefusal => return transparent(reader, session, 255).await,
        };
        facts.map(Outcome::passed)
    }
}

/// One setting of each page that shapes frames and records; the transcript gets the whole page.
///
/// CFG0 has the password, CFG40 to CFG49 have network addresses, and CFG63 is the customer's. So those
/// are never asked for.
async fn settings(reader: &Reader, session: &mut Session) -> Result<Value> {
    macro_rules! read {
        ($($setting:ident),*) => {[$((
            settings::$setting.field().name(),
            answer(reader.setting(settings::$setting, Storage::Ram).await.map(Value::from))?,
        )),*]};
    }
    let mode = reader.setting(settings::READER_MODE, Storage::Ram).await;
    if mode.as_ref().is_err_and(|error| error.kind() == ErrorKind::Unsupported) {
        return pages(reader, session).await;
    }
    let is_host = mode.map(|mode| mode == ReaderMode::Host);
    session.is_autonomous = matches!(is_host, Ok(false));
    let mode = ("host_mode", answer(is_host.map(Value::from))?);
    let others = read!(TAG_DRV_ICODE1, DB_BLOCKSIZE, ANTICOLLISION, DB_N, TR_ID_DB_N, HEADER_LEN);
    Ok([mode].into_iter().chain(others).collect())
}

/// The same pages as bytes, for a model whose settings have no names here. Its mode is where the MR102's is.
async fn pages(reader: &Reader, session: &mut Session) -> Result<Value> {
    let mut facts = Vec::new();
    for number in [1, 3, 4, 5, 11, 12, 13] {
        let page = reader.page(number, Storage::Ram).await;
        if let (1, Ok(page)) = (number, &page) {
            let mode = Settings::from_iter([(number, *page)]).get(settings::READER_MODE);
            session.is_autonomous = mode != Ok(ReaderMode::Host);
        }
        facts.push((format!("cfg{number}"), answer(page.map(|it| hex::encode(&it).into()))?));
    }
    Ok(facts.into_iter().collect())
}

/// Reads a block of the first ISO 15693 tag with a frame of our own.
async fn transparent(reader: &Reader, session: &Session, block: u8) -> Result<Outcome> {
    let is_iso = |uid: &&Uid| uid.as_bytes().first() == Some(&0xE0);
    let Some(&uid) = session.uids.iter().find(is_iso) else {
        return Ok(Outcome::skipped("no ISO 15693 tag was found"));
    };
    let first = reader.tag(uid).read(0..1).await?;
    let frame = READ_BLOCK.iter().chain(uid.as_bytes().iter().rev()).chain([&block]);
    let frame: Vec<u8> = frame.copied().collect();
    let command = Transparent::new(Listen::Read, frame, 1 + first.as_bytes().len());
    let answered = reader.transparent(command).await.map(|it| it.answers.concat());
    let is_alike = |it: &Vec<u8>| it.get(1..) == Some(first.as_bytes());
    let fault = (block == 0 && !answered.as_ref().is_ok_and(is_alike))
        .then_some("the tag's own answer is not the block that a host command reads");
    let facts = answer(answered.map(|it| json!({"answer": hex::encode(&it)})))?;
    Ok(Outcome::passed(facts).unless(fault))
}
