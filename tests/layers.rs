//! The layers of the SDK and of the command point one way. This reads their source.
#![cfg(test)]

use std::path::Path;

/// Each may use only those before it.
const SDK: &[&str] =
    &["types", "link", "endpoint", "events", "ops", "drivers", "api", "data", "site"];
const COMMAND: &[&str] =
    &["output", "parse", "table", "file", "interrupt", "args", "commands", "help", "cli"];

/// The files under a crate's `src`, each with its code: no comments, strings or tests.
fn sources(package: &str) -> Vec<(String, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../crates").join(package).join("src");
    let (mut paths, mut files) = (vec![root.clone()], Vec::new());
    while let Some(path) = paths.pop() {
        let name = path.strip_prefix(&root).unwrap().to_str().unwrap().replace('\\', "/");
        if path.is_dir() {
            paths.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else if !name.ends_with("tests.rs") {
            let text = std::fs::read_to_string(&path).unwrap();
            let lines = text.lines().take_while(|line| *line != "mod tests {");
            let code = lines.filter(|line| !line.trim_start().starts_with("//"));
            files.push((
                name,
                code.flat_map(|line| line.split('"').step_by(2).chain(["\n"])).collect(),
            ));
        }
    }
    assert!(files.len() > 20);
    files
}

/// The paths that a file names from the crate's root, whether by `crate::` or by enough `super::`.
fn paths_from_root<'a>(file: &str, code: &'a str) -> Vec<&'a str> {
    let depth = file.trim_end_matches("/mod.rs").split('/').count();
    let starts = ["crate::".to_owned(), "super::".repeat(depth)];
    let rests =
        starts.iter().flat_map(|start| code.split(start.as_str()).skip(1).collect::<Vec<_>>());
    rests
        .flat_map(|rest| match rest.strip_prefix('{') {
            Some(list) => list.split('}').next().unwrap().split(',').map(str::trim).collect(),
            None => vec![rest.split([';', ' ', '(', ')', '\n']).next().unwrap()],
        })
        .filter(|path| !path.is_empty())
        .collect()
}

fn top(path: &str) -> &str {
    path.split(['/', '.', ':']).next().unwrap()
}

fn upward_uses(layers: &[&str], sources: &[(String, String)]) -> Vec<String> {
    let rank = |path: &str| layers.iter().position(|layer| *layer == top(path));
    let mut found = Vec::new();
    for (file, code) in sources.iter().filter(|it| !["lib.rs", "main.rs"].contains(&&*it.0)) {
        let own = rank(file).unwrap_or_else(|| panic!("{file} is in no layer"));
        // A name at the crate's root would hide which layer it is from.
        let upward =
            paths_from_root(file, code).into_iter().filter(|it| rank(it).is_none_or(|it| it > own));
        found.extend(upward.map(|path| format!("{file} uses {path}")));
    }
    found
}

#[test]
fn each_layer_uses_only_those_below_it() {
    assert_eq!(upward_uses(SDK, &sources("tagwire")), [""; 0]);
    assert_eq!(upward_uses(COMMAND, &sources("tagwire-cli")), [""; 0]);
}

#[test]
fn a_use_of_a_higher_layer_is_noticed_however_it_is_written() {
    for code in [
        "use crate::ops::Handle;",
        "use crate::{types, ops};",
        "use crate::Reader;",
        "super::super::ops::f()",
    ] {
        assert_eq!(upward_uses(SDK, &[("link/actor.rs".into(), code.into())]).len(), 1, "{code}");
    }
}

#[test]
fn a_vendor_is_named_only_by_its_own_driver_and_the_registry() {
    let vendors: Vec<_> = tagwire::Protocol::all().map(|it| it.to_string()).collect();
    for (file, code) in sources("tagwire") {
        // `types` has the protocols' names and the FEIG's records, and `endpoint` their defaults and dialects.
        // `site` needs the FEIG's notifications.
        let is_exempt = ["types", "endpoint", "site", "lib"].contains(&top(&file))
            || ["api/registry.rs", "drivers/mod.rs"].contains(&&*file)
            || file.starts_with("link/transport");
        let others =
            vendors.iter().filter(|it| !is_exempt && !file.starts_with(&format!("drivers/{it}/")));
        for vendor in others {
            assert!(!code.to_lowercase().contains(vendor), "{file} names {vendor}");
        }
    }
}

#[test]
fn the_two_cores_have_no_clock_and_no_io() {
    let is_core = |file: &str| file.starts_with("link/core/") || file.contains("listen/ack/");
    let cores: Vec<_> = sources("tagwire").into_iter().filter(|it| is_core(&it.0)).collect();
    assert!(cores.len() > 10);
    for (file, code) in cores {
        let code = code.replace("tokio::time::Instant", "");
        for word in ["::now", "elapsed", "async", "tokio::", "Mutex", "std::io"] {
            assert!(!code.contains(word), "{file} has {word}");
        }
    }
}
