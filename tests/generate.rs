//! `generate`, checked by reading its files back.

use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;

fn run(folder: &Path, arguments: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tetra-isdn"));
    command.current_dir(folder).args(arguments.split(' ')).output().unwrap()
}

fn succeed(folder: &Path, arguments: &str) -> String {
    let output = run(folder, arguments);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn found(folder: &Path, arguments: &str, key: &str) -> String {
    let lines = succeed(folder, &format!("analyze --json {arguments}"));
    let value =
        |line| serde_json::from_str::<Value>(line).unwrap()[key].as_str().unwrap().to_owned();
    lines.lines().map(value).collect()
}

fn samples(path: &Path) -> Vec<i16> {
    let wav = hound::WavReader::open(path).unwrap();
    assert_eq!((wav.spec().sample_rate, wav.spec().channels), (8000, 1));
    wav.into_samples().map(Result::unwrap).collect()
}

#[test]
fn any_number_of_digits_is_heard_again() {
    let folder = tempfile::tempdir().unwrap();
    let digits = "0123456789*#ABCD".repeat(5);
    succeed(folder.path(), &format!("generate --dtmf {digits},a --on-ms 60 --off-ms 70 -o a.wav"));
    assert_eq!(found(folder.path(), "--only dtmf a.wav", "digit"), digits + "A");
    assert_eq!(samples(&folder.path().join("a.wav")).len(), 8 * (81 * 130 + 500));
}

#[test]
fn a_tone_follows_the_country_and_the_configuration() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    std::fs::write(
        folder.join("uk.toml"),
        "[gateway]\ncountry = \"uk\"\n[tones]\ngranted = \"700/250\"",
    )
    .unwrap();
    succeed(folder, "generate --tone busy --country uk -o uk.wav");
    succeed(folder, "generate --tone busy --config uk.toml -o configured.wav");
    succeed(folder, "generate --tone 400/375,0/375 -o written.wav");
    succeed(folder, "generate --tone busy --config uk.toml --country de --seconds 4 -o de.wav");
    succeed(folder, "generate --tone granted --config uk.toml -o granted.wav");
    let of = |name: &str| samples(&folder.join(name));
    assert!(of("uk.wav") == of("configured.wav") && of("uk.wav") == of("written.wav"));
    assert!(of("de.wav").len() == 32_000 && of("de.wav")[..8000] != of("uk.wav")[..8000]);
    assert_eq!(of("granted.wav").len(), 2000);
    assert_eq!(found(folder, "--only tone uk.wav de.wav", "tone"), "busybusy");
}

#[test]
fn every_listed_tone_is_written_and_none_is_a_digit() {
    let folder = tempfile::tempdir().unwrap();
    succeed(folder.path(), "generate --all -o tones");
    let list = succeed(folder.path(), "generate --list");
    let files: Vec<_> = list
        .lines()
        .filter(|line| !line.ends_with(" off"))
        .map(|line| format!("tones/{}.wav", line.split(' ').next().unwrap()))
        .collect();
    assert!(files.len() >= 25);
    for file in &files {
        assert!(samples(&folder.path().join(file)).iter().any(|&sample| sample > 1000), "{file}");
    }
    assert_eq!(found(folder.path(), &format!("--only dtmf {}", files.join(" ")), "digit"), "");
}

#[test]
fn mistakes_are_named_and_write_nothing() {
    let folder = tempfile::tempdir().unwrap();
    for (arguments, status, words) in [
        ("generate --dtmf 12x -o a.wav", 2, "'x' is not a DTMF digit"),
        ("generate --tone bussy -o a.wav", 2, "busy"),
        ("generate --tone dial --seconds 0 -o a.wav", 2, "from 0.01"),
        ("generate --tone dial --on-ms 50 -o a.wav", 2, "cannot be used with"),
        ("generate --dtmf 1 -o -", 1, "standard output"),
        ("generate --dtmf 1", 2, "--out"),
        ("generate --dtmf 1 -o missing/a.wav", 1, "cannot write missing/a.wav"),
    ] {
        let output = run(folder.path(), arguments);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(status) && message.contains(words), "{message}");
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}
