//! Imports point down the layers of docs/architecture.md, and never up.

use std::path::{Path, PathBuf};

/// From the top. Folders in one row do not use each other.
const LAYERS: &[&[&str]] = &[
    &["app"],
    &["sim"],
    &["line", "swmi"],
    &["history"],
    &["report"],
    &["gateway"],
    &["media"],
    &["io"],
    &["sip"],
    &["ports"],
    &["config"],
];

fn layer(folder: &str) -> usize {
    let found = LAYERS.iter().position(|layer| layer.contains(&folder));
    found.unwrap_or_else(|| panic!("`{folder}` is in no layer"))
}

/// Each source file under a layer's folder, by its path within `src/`, without comments. Tests and
/// fuzzers are left out, since they put the layers together.
fn sources() -> Vec<(PathBuf, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let (mut folders, mut sources) = (vec![root.clone()], Vec::new());
    while let Some(folder) = folders.pop() {
        for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
            if ["tests", "fuzz"].iter().any(|name| path.file_stem().unwrap() == *name) {
                continue;
            } else if path.is_dir() {
                folders.push(path);
            } else if folder != root && path.extension().is_some_and(|kind| kind == "rs") {
                let text = std::fs::read_to_string(&path).unwrap();
                let product = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
                let code = product.lines().filter(|line| !line.trim_start().starts_with("//"));
                let code = code.collect::<Vec<_>>().join("\n");
                sources.push((path.strip_prefix(&root).unwrap().to_owned(), code));
            }
        }
    }
    assert!(sources.len() > 100);
    sources
}

/// The top-level folders that the code of the file at `path` names.
fn imports<'a>(path: &Path, code: &'a str) -> Vec<&'a str> {
    let depth = path.components().count() - usize::from(path.ends_with("mod.rs"));
    let name = |rest: &'a str| rest.split(|c: char| !c.is_alphanumeric()).next().unwrap();
    let mut folders = Vec::new();
    for root in ["crate::".to_owned(), "super::".repeat(depth)] {
        for rest in code.split(&root).skip(1) {
            match rest.strip_prefix('{').and_then(|list| list.split_once('}')) {
                Some((list, _)) => folders.extend(list.split(',').map(|item| name(item.trim()))),
                None => folders.push(name(rest)),
            }
        }
    }
    folders
}

#[test]
fn imports_point_down() {
    let mut upward = Vec::new();
    for (path, code) in sources() {
        let own = path.iter().next().unwrap().to_str().unwrap();
        let others = imports(&path, &code).into_iter().filter(|&other| other != own);
        for other in others.filter(|other| layer(other) <= layer(own)) {
            upward.push(format!("{} uses {other}", path.display()));
        }
    }
    assert_eq!(upward, [""; 0]);
}

#[test]
fn every_way_to_name_another_folder_is_seen() {
    let code = "use crate::app::run; use crate::{sim, line::Line}; super::super::swmi::start()";
    assert_eq!(imports(Path::new("media/leg.rs"), code), ["app", "sim", "line", "swmi"]);
    assert_eq!(imports(Path::new("media/mod.rs"), "use super::app;"), ["app"]);
}

#[test]
fn the_gateway_knows_dss1_only_in_its_isdn_folder() {
    for (path, code) in sources() {
        let is_outside = path.starts_with("gateway") && !path.starts_with("gateway/isdn");
        assert!(!(is_outside && code.contains("dss1::")), "{}", path.display());
    }
}
