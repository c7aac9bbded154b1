//! Who may read and write which page (3.1, 4, 5.14).

use tagwire_proto::feig::{Call, Login, Password, ResetConfig, Status};

use super::config::Config;
use super::device::Answer;

const PASSWORD: u8 = 0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Access {
    #[default]
    LoggedOut,
    /// The last request was a login, so the password may be changed.
    JustLoggedIn,
    LoggedIn,
}

impl Access {
    /// Runs a call that concerns the configuration. Any other is left to the caller.
    pub(super) fn run(
        &mut self,
        call: &Call,
        config: &mut Config,
        most_blocks: u16,
    ) -> Option<Answer> {
        let before = *self;
        if before == Self::JustLoggedIn {
            *self = Self::LoggedIn;
        }
        let [a, b, c, d, _, _, _, _, protection @ .., _, _] = config.started_with(PASSWORD);
        let password = Password::from([a, b, c, d]);
        let is_open = password == Password::default();
        let is_closed =
            |page| !is_open && before == Self::LoggedOut && is_protected(protection, page);
        let status = match *call {
            Call::Login(Login(ref given)) if is_open || *given == password => {
                *self = Self::JustLoggedIn;
                Status::Ok
            }
            Call::Login(_) => {
                *self = Self::LoggedOut;
                Status::WrongPassword
            }
            Call::ReadConfig(read) if is_closed(read.page) => Status::LoginRequired,
            Call::ReadConfig(read) if read.page == PASSWORD => return Some(vec![0; 14].into()),
            Call::ReadConfig(read) => match config.page(read.page, read.storage) {
                Some(page) => return Some(page.to_vec().into()),
                None => Status::ReadProtected,
            },
            Call::WriteConfig(write)
                if is_closed(write.page)
                    || (write.page == PASSWORD && !is_open && before != Self::JustLoggedIn) =>
            {
                Status::LoginRequired
            }
            Call::WriteConfig(write) => config.write(write, most_blocks),
            Call::ResetConfig(ResetConfig { page, .. })
                if page.map_or_else(|| (1..64).any(is_closed), is_closed) =>
            {
                Status::LoginRequired
            }
            Call::ResetConfig(reset) => config.reset(reset),
            _ => return None,
        };
        Some(status.into())
    }
}

fn is_protected(protection: [u8; 4], page: u8) -> bool {
    let bit = match page {
        0..=21 => page,
        22..=29 => 22,
        40..=49 => 24,
        63 => 27,
        _ => return false,
    };
    u32::from_le_bytes(protection) >> bit & 1 != 0
}
