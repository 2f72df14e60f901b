//! The manual's links lead somewhere, and the tests and packaged files that it names exist.

use std::collections::HashSet;
use std::fs::read_to_string;
use std::path::{Path, PathBuf};

fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let entries = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let within = |path: PathBuf| if path.is_dir() { files(&path, extension) } else { vec![path] };
    entries
        .flat_map(within)
        .filter(|path| path.extension().is_some_and(|kind| kind == extension))
        .collect()
}

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// As GitHub makes it of a heading.
fn anchor(heading: &str) -> String {
    let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    words.replace(|c: char| !(c.is_alphanumeric() || "-_".contains(c)), "")
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let mut broken = Vec::new();
    let readmes = [".", "codec", "dahdi", "dsp", "dss1", "samples", "tetra"];
    let readmes = readmes.map(|folder| root().join(folder).join("README.md"));
    for page in files(&root().join("docs"), "md").into_iter().chain(readmes) {
        let text = read_to_string(&page).unwrap();
        let links = text.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0));
        for link in links.filter(|link| !link.contains("://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_heading = |text: String| {
                text.lines().any(|line| line.starts_with('#') && anchor(line) == heading)
            };
            if !(target.exists()
                && (heading.is_empty() || read_to_string(&target).is_ok_and(has_heading)))
            {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert_eq!(broken, [""; 0]);
}

#[test]
fn every_test_that_the_conformance_page_names_exists() {
    let folders = ["src", "tests", "dss1/tests", "tetra/tests"];
    let sources = folders.iter().flat_map(|folder| files(&root().join(folder), "rs"));
    let code: String = sources.map(|path| read_to_string(path).unwrap()).collect();
    let functions: HashSet<_> =
        code.split("fn ").filter_map(|rest| Some(rest.split_once('(')?.0)).collect();
    let page = read_to_string(root().join("docs/conformance.md")).unwrap();
    let quoted = page.split('`').skip(1).step_by(2).filter_map(|name| name.rsplit("::").next());
    // A test's name is a sentence, and no key or module has as many words.
    let tests: Vec<_> = quoted.filter(|name| name.matches('_').count() > 3).collect();
    let missing: Vec<_> = tests.iter().filter(|name| !functions.contains(*name)).collect();
    assert!(tests.len() > 50 && missing.is_empty(), "{missing:#?}");
}

#[test]
fn every_file_for_the_package_is_in_it() {
    // The script that builds it, and the files that cargo-deb finds by their names.
    let unlisted = ["build-deb", "postinst", "tetra-isdn.service"];
    let manifest = read_to_string(root().join("Cargo.toml")).unwrap();
    for entry in root().join("packaging").read_dir().unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        let is_asset = manifest.contains(&format!("[\"packaging/{name}\","));
        assert!(is_asset || unlisted.contains(&&*name), "{name} is not among the assets");
    }
}
