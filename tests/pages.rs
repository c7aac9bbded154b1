//! Checks the Markdown pages: their relative links lead somewhere, and their Rust code is compiled.
#![cfg(test)]

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag, TagEnd};

const FOLDERS: [&str; 5] = ["benches", "crates", "docs", "examples", "tests"];

#[derive(Default)]
struct Page {
    links: Vec<String>,
    anchors: BTreeSet<String>,
    has_rust: bool,
}

impl Page {
    fn parse(text: &str) -> Self {
        let (mut page, mut heading) = (Self::default(), String::new());
        for event in Parser::new_ext(text, Options::ENABLE_TABLES) {
            match event {
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                    page.links.push(dest_url.into_string());
                }
                Event::Start(Tag::CodeBlock(CodeBlockKind::Fenced(language))) => {
                    page.has_rust |= language.starts_with("rust");
                }
                Event::Start(Tag::Heading { .. }) => heading.clear(),
                Event::Text(text) | Event::Code(text) => heading.push_str(&text),
                Event::End(TagEnd::Heading(_)) => page.add_anchor(&heading),
                _ => {}
            }
        }
        page.links.retain(|link| !link.contains("://"));
        page
    }

    /// As GitHub makes it. A heading that comes again gets a number.
    fn add_anchor(&mut self, heading: &str) {
        let mut plain = heading.to_lowercase().replace(' ', "-");
        plain.retain(|it| it.is_alphanumeric() || "-_".contains(it));
        let (mut anchor, mut repeats) = (plain.clone(), 0);
        while !self.anchors.insert(anchor) {
            repeats += 1;
            anchor = format!("{plain}-{repeats}");
        }
    }
}

type Pages = BTreeMap<PathBuf, Page>;

fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path).canonicalize().unwrap()
}

fn pages() -> Pages {
    let root = in_project(".");
    let (mut pages, mut folders) = (Pages::new(), vec![root.clone()]);
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(&folder).unwrap().map(Result::unwrap) {
            let (path, name) = (entry.path(), entry.file_name());
            // Not the folders of Cargo or an editor, which may hold others' pages.
            let is_ours = folder != root || FOLDERS.iter().any(|it| name == *it);
            if entry.file_type().unwrap().is_dir()
                && is_ours
                && name != "target"
                && name != "node_modules"
            {
                folders.push(path);
            } else if path.extension().is_some_and(|it| it == "md") {
                let page = Page::parse(&fs::read_to_string(&path).unwrap());
                pages.insert(path.canonicalize().unwrap(), page);
            }
        }
    }
    pages
}

/// The file that a link leads to, if it exists and has the link's anchor.
fn follow(pages: &Pages, from: &Path, link: &str) -> Option<PathBuf> {
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = match file {
        "" => from.to_owned(),
        _ => from.parent()?.join(file).canonicalize().ok()?,
    };
    (anchor.is_empty() || pages.get(&target)?.anchors.contains(anchor)).then_some(target)
}

#[test]
fn every_relative_link_and_anchor_leads_somewhere() {
    let pages = pages();
    let links = pages.iter().flat_map(|(path, page)| page.links.iter().map(move |it| (path, it)));
    let broken: Vec<_> =
        links.filter(|(path, link)| follow(&pages, path, link).is_none()).collect();
    assert!(broken.is_empty(), "{broken:#?}");

    let readme = in_project("README.md");
    assert_eq!(follow(&pages, &readme, "#install"), Some(readme.clone()));
    assert_eq!(follow(&pages, &readme, "docs/README.md#no-such-heading"), None);
    assert_eq!(follow(&pages, &readme, "docs/no-such-page.md"), None);
}

#[test]
fn the_index_lists_every_page_of_the_manual() {
    let (pages, docs, index) = (pages(), in_project("docs"), in_project("docs/README.md"));
    let listed: Vec<_> =
        pages[&index].links.iter().filter_map(|link| follow(&pages, &index, link)).collect();
    let manual = pages.keys().filter(|path| path.starts_with(&docs) && **path != index);
    let missing: Vec<_> = manual.filter(|path| !listed.contains(path)).collect();
    assert!(missing.is_empty(), "add these to docs/README.md: {missing:#?}");
}

#[test]
fn every_page_with_rust_code_is_compiled() {
    let included =
        |line: &'static str| line.strip_prefix("#[doc = include_str!(\"../")?.strip_suffix("\")]");
    let compiled: Vec<_> =
        include_str!("docs.rs").lines().filter_map(included).map(in_project).collect();
    let pages = pages();
    assert!(pages[&in_project("README.md")].has_rust);
    let with_rust = pages.iter().filter(|(_, page)| page.has_rust).map(|(path, _)| path);
    let missing: Vec<_> = with_rust.filter(|path| !compiled.contains(path)).collect();
    assert!(missing.is_empty(), "add these to tests/docs.rs: {missing:#?}");
}
