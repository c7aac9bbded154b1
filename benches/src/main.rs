//! Measures each figure of `docs/speed.md` beside its limit, and prints the tables.
//!
//! `cargo run --release -p tagwire-bench` runs every section; name some to run only those.

mod decode;
mod figure;
mod notify;
mod wire;

use anyhow::{Result, bail};

use figure::Figure;

type Section = (&'static str, fn() -> Result<Vec<Figure>>);

const SECTIONS: &[Section] = &[
    ("wire", wire::single::paused),
    ("pty", wire::single::on_pty),
    ("bus", wire::bus::paused),
    ("lines", wire::bus::on_ptys),
    ("arrival", wire::arrival::run),
    ("exchange", wire::overhead::run),
    ("notify", notify::run),
    ("decode", decode::run),
];

fn main() -> Result<()> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    match args.split_first() {
        Some((first, args)) if first == "notify-child" => return notify::child(args),
        Some((first, args)) if first == "wire-child" => return wire::child(args),
        _ => {}
    }
    let names: Vec<_> = SECTIONS.iter().map(|(name, _)| *name).collect();
    if let Some(unknown) = args.iter().find(|arg| !names.contains(&arg.as_str())) {
        bail!("no section is called {unknown:?}; there are {}", names.join(", "));
    }
    for (name, run) in SECTIONS {
        if args.is_empty() || args.iter().any(|arg| arg == name) {
            let figures = run()?;
            println!(
                "\n{name}\n\n| Work | tagwire | Beside | Figure | Target |\n|---|---|---|---|---|"
            );
            for figure in figures {
                println!("{figure}");
            }
        }
    }
    Ok(())
}
