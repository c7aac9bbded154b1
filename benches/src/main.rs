//! Measures each figure of `docs/internals/speed.md` beside its limit, and prints the tables.
//!
//! `cargo run --release -p tagwire-bench` runs every section; name some to run only those. The chart goes to
//! `target/speed.svg`.

mod chart;
mod cores;
mod decode;
mod figure;
mod get_items;
mod jobs;
mod notify;
mod quiet;
mod service;
mod site;
mod wire;

use anyhow::{Context, Result, bail};

use figure::Figure;

type Section = (&'static str, fn() -> Result<Vec<Figure>>);

/// Those in paused time come last: once Tokio's clock has been paused, it is slower for the whole process.
const SECTIONS: &[Section] = &[
    ("pty", wire::single::on_pty),
    ("lines", wire::bus::on_ptys),
    ("exchange", wire::overhead::run),
    ("notify", notify::run),
    ("gates", site::run_gates),
    ("site", site::run),
    ("service", service::run),
    ("decode", decode::run),
    ("get-items", get_items::run),
    ("jobs", jobs::run),
    ("desk", jobs::desk::run),
    ("wire", wire::single::paused),
    ("bus", wire::bus::paused),
    ("trouble", wire::trouble::paused),
];

fn main() -> Result<()> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    match args.split_first() {
        Some((first, args)) if first == "notify-child" => return notify::child(args),
        Some((first, args)) if first == "wire-child" => return wire::child(args),
        Some((first, args)) if first == "service-child" => return service::child(args),
        _ => {}
    }
    let names: Vec<_> = SECTIONS.iter().map(|(name, _)| *name).collect();
    if let Some(unknown) = args.iter().find(|arg| !names.contains(&arg.as_str())) {
        bail!("no section is called {unknown:?}; there are {}", names.join(", "));
    }
    let mut report = Vec::new();
    for (name, run) in SECTIONS {
        if args.is_empty() || args.iter().any(|arg| arg == name) {
            let figures = run()?;
            println!(
                "\n{name}\n\n| Work | tagwire | Beside | Figure | Target |\n|---|---|---|---|---|"
            );
            for figure in &figures {
                println!("{figure}");
            }
            report.push((*name, figures));
        }
    }
    let mut svg = String::new();
    chart::draw(&mut svg, &report)?;
    // The program is in target/release.
    let program = std::env::current_exe()?;
    let target = program.ancestors().nth(2).context("the program has been moved")?;
    Ok(std::fs::write(target.join("speed.svg"), svg)?)
}
