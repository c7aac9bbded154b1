//! `info`: what each kind of reader says about itself.

use serde_json::{Value, json};
use tagwire::{Identity, Protocol, Reader, Result, Typed, feig};

use super::with_reader;
use crate::args::ReaderUrl;
use crate::output::Output;

pub(crate) async fn run(url: &ReaderUrl, out: Output) -> anyhow::Result<()> {
    with_reader(url, async |reader| {
        let facts = identify(reader).await?;
        let line = |(name, value): (&String, &Value)| {
            format!("{name:<10}{}", value.as_str().map_or_else(|| value.to_string(), str::to_owned))
        };
        let text: Vec<_> = facts.as_object().into_iter().flatten().map(line).collect();
        out.result(&facts, text.join("\n"))
    })
    .await
}

pub(crate) async fn identify(reader: &Reader) -> Result<Value> {
    Ok(match reader.typed().await? {
        Typed::Feig(reader) => {
            let feig::ReaderInfo { version, rx_buffer, tx_buffer, .. } = reader.info().await?;
            let model = version
                .model()
                .map_or_else(|| format!("type {}", version.reader_type), str::to_owned);
            json!({
                "protocol": Protocol::Feig.to_string(), "model": model, "firmware": version.to_string(),
                "rx_buffer": rx_buffer, "tx_buffer": tx_buffer,
            })
        }
        Typed::Rr9036(reader) => {
            let info = reader.info().await?;
            json!({
                "protocol": Protocol::Rr9036.to_string(), "model": format!("type {:02X}", info.reader_type),
                "firmware": info.firmware(), "scan_time": humantime::format_duration(info.scan_time).to_string(),
            })
        }
        typed => {
            let Identity { model, firmware, serial, .. } = reader.identify().await?;
            let protocol = reader.protocol().to_string();
            match typed {
                Typed::Dl990(_) => {
                    json!({"protocol": protocol, "firmware": firmware, "serial": serial})
                }
                _ => json!({"protocol": protocol, "model": model, "firmware": firmware}),
            }
        }
    })
}
