//! The reader's side: from a request back to the command that it is.

use super::iso::{USER_BANK, mode, subcommand};
use super::{
    GetExtendedSystemInfo, GetSecurityStatus, GetSystemInfo, Inventory, LockAfi, LockBlocks,
    LockDsfid, Login, ReadBlocks, ReadConfig, Request, ResetConfig, ResetToReady, Select,
    SetOutputs, SetRf, SetTimer, Span, StayQuiet, TimeOfDay, Transparent, WriteAfi, WriteBlocks,
    WriteConfig, WriteDsfid, code, config,
};
use crate::CallError;
use crate::cursor::Cursor;
use crate::tag::{Afi, BlockSize, Blocks, Dsfid, Rf, Target};

/// A request as a reader understands it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(hidden)]
pub enum Call {
    GetBufferInfo,
    ClearBuffer,
    InitializeBuffer,
    ForceNotify,
    DetectBaudRate,
    StartFlashLoader,
    SoftwareReset,
    SystemReset,
    GetVersion,
    GetReaderInfo,
    GetDeviceInfo,
    RfReset,
    SetRf(SetRf),
    GetNoiseLevel,
    GetDiagnostics,
    SetOutputs(SetOutputs),
    SetTimer(SetTimer),
    GetTimer,
    Login(Login),
    ReadConfig(ReadConfig),
    WriteConfig(WriteConfig),
    ResetConfig(ResetConfig),
    Transparent(Transparent),
    Inventory(Inventory),
    StayQuiet(StayQuiet),
    LockBlocks(LockBlocks),
    ReadBlocks(ReadBlocks),
    WriteBlocks(WriteBlocks),
    Select(Select),
    ResetToReady(ResetToReady),
    WriteAfi(WriteAfi),
    LockAfi(LockAfi),
    WriteDsfid(WriteDsfid),
    LockDsfid(LockDsfid),
    GetSystemInfo(GetSystemInfo),
    GetExtendedSystemInfo(GetExtendedSystemInfo),
    GetSecurityStatus(GetSecurityStatus),
}

impl TryFrom<&Request> for Call {
    type Error = CallError;

    fn try_from(request: &Request) -> Result<Self, CallError> {
        let mut data = Cursor::new(&request.data);
        let call = match request.command {
            code::ISO => iso(&mut data)?,
            command => reader(command, &mut data)?,
        };
        if data.is_empty() { Ok(call) } else { Err(CallError::Length) }
    }
}

fn reader(command: u8, data: &mut Cursor<'_>) -> Result<Call, CallError> {
    let mut by_mode = |calls: &[(u8, Call)]| {
        let mode = data.u8()?;
        let found = calls.iter().find(|(of, _)| *of == mode);
        found.map(|(_, call)| call.clone()).ok_or(CallError::Range)
    };
    Ok(match command {
        code::BUFFER_INFO => Call::GetBufferInfo,
        code::CLEAR_BUFFER => Call::ClearBuffer,
        code::INITIALIZE_BUFFER => Call::InitializeBuffer,
        code::FORCE_NOTIFY => by_mode(&[(0, Call::ForceNotify)])?,
        code::DETECT_BAUD_RATE => by_mode(&[(0, Call::DetectBaudRate)])?,
        code::FLASH_LOADER => Call::StartFlashLoader,
        code::SOFTWARE_RESET => Call::SoftwareReset,
        code::SYSTEM_RESET => by_mode(&[(0, Call::SystemReset)])?,
        code::VERSION => Call::GetVersion,
        code::READER_INFO => by_mode(&[(0, Call::GetReaderInfo), (0x80, Call::GetDeviceInfo)])?,
        code::RF_RESET => Call::RfReset,
        code::SET_RF => {
            by_mode(&[(0, Call::SetRf(SetRf(Rf::Off))), (1, Call::SetRf(SetRf(Rf::On)))])?
        }
        code::NOISE_LEVEL => Call::GetNoiseLevel,
        code::DIAGNOSTICS => by_mode(&[(1, Call::GetDiagnostics)])?,
        code::SET_OUTPUT => Call::SetOutputs(SetOutputs::read(data)?),
        code::SET_TIMER => match TimeOfDay::read(data)? {
            time if time.is_valid() => Call::SetTimer(SetTimer(time)),
            _ => return Err(CallError::Range),
        },
        code::GET_TIMER => Call::GetTimer,
        code::LOGIN => Call::Login(Login(data.array::<4>()?.into())),
        code::RESET_CONFIG => Call::ResetConfig(ResetConfig::at(data.u8()?)),
        code::TRANSPARENT => Call::Transparent(Transparent::read(data)?),
        code::READ_CONFIG => {
            let (page, storage) = config::locate(data.u8()?);
            Call::ReadConfig(ReadConfig { page, storage })
        }
        code::WRITE_CONFIG => {
            let (page, storage) = config::locate(data.u8()?);
            Call::WriteConfig(WriteConfig { page, storage, content: data.array()? })
        }
        _ => return Err(CallError::Unknown),
    })
}

fn iso(data: &mut Cursor<'_>) -> Result<Call, CallError> {
    let [subcommand, flags] = data.array()?;
    if subcommand == subcommand::INVENTORY {
        let more = flags & mode::MORE != 0;
        return Ok(Call::Inventory(if more { Inventory::More } else { Inventory::New }));
    }
    let target = match flags & mode::ADDRESSING {
        mode::ANY => Target::Any,
        mode::UID => Target::Uid(data.array()?.into()),
        mode::SELECTED => Target::Selected,
        _ => return Err(CallError::Range),
    };
    Ok(match (subcommand, target) {
        (subcommand::STAY_QUIET, Target::Uid(uid)) => Call::StayQuiet(StayQuiet(uid)),
        (subcommand::SELECT, Target::Uid(uid)) => Call::Select(Select(uid)),
        (subcommand::STAY_QUIET | subcommand::SELECT, _) => return Err(CallError::Range),
        (subcommand::LOCK_BLOCKS, _) => {
            Call::LockBlocks(LockBlocks { target, span: span(flags, data)? })
        }
        (subcommand::READ_BLOCKS, _) => {
            let with_security = flags & mode::SECURITY != 0;
            Call::ReadBlocks(ReadBlocks { target, span: span(flags, data)?, with_security })
        }
        (subcommand::WRITE_BLOCKS, _) => {
            let Span { first, count } = span(flags, data)?;
            let size = BlockSize::new(data.u8()?).map_err(|_| CallError::Range)?;
            let blocks = data.slice(usize::from(count) * size.get())?.chunks_exact(size.get());
            Call::WriteBlocks(WriteBlocks {
                target,
                first,
                blocks: Blocks::from_reversed(size, blocks),
            })
        }
        (subcommand::RESET_TO_READY, _) => Call::ResetToReady(ResetToReady(target)),
        (subcommand::WRITE_AFI, _) => Call::WriteAfi(WriteAfi(target, Afi(data.u8()?))),
        (subcommand::LOCK_AFI, _) => Call::LockAfi(LockAfi(target)),
        (subcommand::WRITE_DSFID, _) => Call::WriteDsfid(WriteDsfid(target, Dsfid(data.u8()?))),
        (subcommand::LOCK_DSFID, _) => Call::LockDsfid(LockDsfid(target)),
        (subcommand::SYSTEM_INFO, _) if flags & mode::EXTENDED != 0 => {
            Call::GetExtendedSystemInfo(GetExtendedSystemInfo(target))
        }
        (subcommand::SYSTEM_INFO, _) => Call::GetSystemInfo(GetSystemInfo(target)),
        (subcommand::SECURITY_STATUS, _) => {
            Call::GetSecurityStatus(GetSecurityStatus { target, span: span(flags, data)? })
        }
        _ => return Err(CallError::Unknown),
    })
}

fn span(flags: u8, data: &mut Cursor<'_>) -> Result<Span, CallError> {
    let first = match flags & mode::EXTENDED {
        0 => data.u8()?.into(),
        _ if data.u8()? == USER_BANK => data.u16_be()?,
        _ => return Err(CallError::Range),
    };
    match data.u8()? {
        0 => Err(CallError::Range),
        count => Ok(Span { first, count }),
    }
}
