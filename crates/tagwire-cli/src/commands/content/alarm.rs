//! `alarm`: the AFI as a gate understands it.

use anyhow::Result;
use clap::Args;
use serde_json::json;
use tagwire::Afi;
use tagwire::library::{self, AfiPair};

use crate::args::TagChoice;
use crate::commands::host::eas::Switch;
use crate::commands::host::{choose, with_reader};
use crate::output::Output;
use crate::parse;

#[derive(Args)]
pub(crate) struct Alarm {
    #[command(flatten)]
    tag: TagChoice,
    /// The new state, which is read back; without one, it is shown
    state: Option<Switch>,
    /// The AFI that sets off the gate; 07 by default
    #[arg(long, value_name = "HEX", value_parser = parse::byte)]
    afi_on: Option<u8>,
    /// The AFI of an item on loan; C2 by default
    #[arg(long, value_name = "HEX", value_parser = parse::byte)]
    afi_off: Option<u8>,
    /// Show or switch the EAS bit as well
    #[arg(long)]
    eas: bool,
}

pub(super) async fn run(args: &Alarm, out: Output) -> Result<()> {
    let AfiPair { on, off } = AfiPair::default();
    let pair = AfiPair { on: args.afi_on.map_or(on, Afi), off: args.afi_off.map_or(off, Afi) };
    with_reader(&args.tag.reader, async |reader| {
        let uid = choose(reader, &args.tag).await?;
        let tag = reader.tag(uid);
        let set = async |alarm| {
            if args.eas {
                tag.set_alarm_and_eas(alarm, pair).await
            } else {
                tag.set_alarm(alarm, pair).await
            }
            .map(|()| Some(alarm))
        };
        let alarm = match args.state {
            Some(Switch::On) => set(library::Alarm::On).await?,
            Some(Switch::Off) => set(library::Alarm::Off).await?,
            None => tag.alarm(pair).await?,
        };
        let name = alarm.map(|alarm| if alarm == library::Alarm::On { "on" } else { "off" });
        let neither = format!("unknown: the AFI is neither {} nor {}", pair.on, pair.off);
        let text = name.unwrap_or(&neither);
        if !args.eas {
            return out.result(&json!({"uid": uid, "alarm": name}), text);
        }
        let eas = if args.state.is_some() { text.to_owned() } else { tag.eas().await?.to_string() };
        out.result(
            &json!({"uid": uid, "alarm": name, "eas": eas}),
            format_args!("{text}; EAS {eas}"),
        )
    })
    .await
}
