//! Spoken prompts, and recordings in the place of tones, as a caller hears them in `replay`.

use std::path::Path;
use std::process::Command;

const SAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/samples");
const PROMPTS: &str = "tones.prompts = true\n";

/// What the program prints, as an error if it fails.
fn run(folder: &Path, arguments: &str) -> Result<String, String> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tetra-isdn"));
    let output = command.args(arguments.split(' ')).current_dir(folder).output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    if output.status.success() { Ok(text) } else { Err(text) }
}

/// What the telephone hears in a scenario. In `steps`, P is the telephone.
#[track_caller]
fn heard(settings: &str, steps: &[&str]) -> Vec<i16> {
    let folder = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink(SAMPLES, folder.path().join("samples")).unwrap();
    let steps = format!("{steps:?}").replace('P', "phone 405550123");
    std::fs::write(folder.path().join("s.toml"), format!("steps = {steps}\n{settings}")).unwrap();
    run(folder.path(), "replay --scenario s.toml --out out")
        .unwrap_or_else(|text| panic!("{text}"));
    let file = hound::WavReader::open(folder.path().join("out/to-phone.wav")).unwrap();
    file.into_samples().map(Result::unwrap).collect()
}

/// For each time that a recording begins, how many per cent of it are heard.
fn shares(heard: &[i16], name: &str) -> Vec<usize> {
    let file = std::fs::read(format!("{SAMPLES}/{name}.wav")).unwrap();
    let alaw = &file[file.windows(4).position(|tag| tag == b"data").unwrap() + 8..file.len() - 1];
    let mut words = vec![0; alaw.len()];
    dsp::g711::decode(alaw, &mut words);
    let words = &words[words.iter().position(|sample| sample.abs() > 500).unwrap()..];
    let same = |at: usize| heard[at..].iter().zip(words).take_while(|(a, b)| a == b).count();
    let lengths = (0..heard.len()).map(same).filter(|&length| length > 400);
    lengths.map(|length| 100 * length / words.len()).collect()
}

#[test]
fn a_stranger_is_led_from_the_pin_to_the_first_turn() {
    let settings = format!("{PROMPTS}access.pin = 8642");
    let heard = heard(
        &settings,
        &[
            "0 P dials 30555000",
            "7 P keys 1#",
            "14 P keys 8642#",
            "17 P keys 1105#",
            "28 expect P has no floor",
            "28 P says samples/position.wav",
            "29.5 expect radio 1105 hears speech",
        ],
    );
    let pin = shares(&heard, "prompts/pin");
    assert!(matches!(pin[..], [100, 10..60, 100]), "{pin:?}");
    assert_eq!(shares(&heard, "prompts/wrong_pin"), [100]);
    assert!(matches!(shares(&heard, "prompts/dial")[..], [20..80]));
    assert_eq!(shares(&heard, "prompts/turns"), [100]);
}

#[test]
fn how_to_take_turns_gives_way_to_a_key_and_to_either_talker() {
    for act in ["3 P keys 5", "3 P says samples/position.wav", "3 radio 1105 pushes"] {
        let heard =
            heard(PROMPTS, &["0 P dials 30555105", act, "5 radio 1105 releases", "15 P hangs up"]);
        let turns = shares(&heard, "prompts/turns");
        assert!(matches!(turns[0], 10..40), "{act}: {turns:?}");
        assert_eq!(turns[1..], *if act.contains("radio") { &[100][..] } else { &[] }, "{act}");
    }
}

#[test]
fn a_called_user_is_told_how_to_take_turns_when_the_radio_has_finished() {
    let steps = [
        "0 radio 1105 dials phone 405550123",
        "0.5 radio 1105 pushes",
        "1 P answers",
        "3 expect P hears no turns",
        "3 radio 1105 releases",
        "15 P hangs up",
    ];
    let heard = heard(&format!("{PROMPTS}floor.methods = ['dtmf']"), &steps);
    assert_eq!(shares(&heard, "prompts/turns_by_keys"), [100]);
}

#[test]
fn a_caller_hears_the_whole_reason_why_a_call_failed() {
    let radios = "radio = [{ ssi = 1, unreachable = true }, { ssi = 2 }, { ssi = 3 }]\n\
                  access.deny_identities = [3]\ngateway.answer_timeout_ms = 5000";
    for (keys, act, name) in [
        ("1#", None, "unreachable"),
        ("2#", Some("3 radio 2 rejects busy"), "busy"),
        ("2#", None, "no_answer"),
        ("3#", None, "not_allowed"),
        ("4#", None, "invalid_number"),
    ] {
        let keys = format!("0.1 P keys {keys}");
        let steps =
            ["0 P dials 30555000", &keys].into_iter().chain(act).chain(["20 expect P is idle"]);
        let heard = heard(&format!("{PROMPTS}{radios}"), &steps.collect::<Vec<_>>());
        assert_eq!(shares(&heard, &format!("prompts/{name}")), [100, 100], "{name}");
    }
}

#[test]
fn the_time_for_the_first_key_runs_from_the_end_of_the_prompt() {
    let settings = "dialling = { default_identity = 1105, first_digit_timeout_ms = 1000 }";
    let steps = ["0 P dials 30555000", "11 expect radio 1105 is connected"];
    let heard = heard(&format!("{PROMPTS}{settings}"), &steps);
    assert_eq!(shares(&heard, "prompts/dial_or_wait")[0], 100);
}

#[test]
fn a_file_takes_the_place_of_any_tone_or_prompt() {
    let settings = "[tones]\nprompts = true\ndial = 'samples/position.wav'\nturns = 'off'\n\
                    connected = 'samples/stand-by.wav'\nhold = 'samples/arrived.wav'";
    let steps = ["0 P dials 30555000", "3 P keys 1105#", "12 radio 1105 holds", "17 P hangs up"];
    let heard = heard(settings, &steps);
    assert_eq!(["position", "stand-by"].map(|name| shares(&heard, name)), [[100], [100]]);
    assert_eq!(shares(&heard, "arrived")[..2], [100, 100]);
    assert!(
        shares(&heard, "prompts/turns").is_empty() && shares(&heard, "prompts/dial").is_empty()
    );
}

#[test]
fn check_names_the_tone_whose_file_is_wrong() {
    let folder = tempfile::tempdir().unwrap();
    run(folder.path(), "generate --tone ring --seconds 21 --out long.wav").unwrap();
    std::fs::write(folder.path().join("text.wav"), "Welcome").unwrap();
    let check = |setting: &str| {
        std::fs::write(folder.path().join("c.toml"), format!("[tones]\n{setting}")).unwrap();
        run(folder.path(), "check --config c.toml")
    };
    check("ring = 'long.wav'").unwrap();
    for (setting, parts) in [
        ("pin = 'long.wav'", ["`pin` in [tones]", "longer than 20 s"]),
        ("busy = 'missing.wav'", ["`busy` in [tones]", "missing.wav"]),
        ("granted = 'text.wav'", ["`granted` in [tones]", "text.wav"]),
        ("call_waiting = 'long.wav'", ["line 2", "cannot be a recording"]),
    ] {
        let error = check(setting).unwrap_err();
        assert!(parts.iter().all(|part| error.contains(part)), "{error}");
    }
}
