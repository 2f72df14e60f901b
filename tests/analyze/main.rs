//! `analyze`, on recordings as users have them.

mod captures;
mod converted;
mod files;
mod network;

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use files::*;

const CALLER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/samples/caller.wav");

struct Outcome {
    status: Option<i32>,
    text: String,
    messages: String,
}

impl Outcome {
    fn events(&self) -> Vec<Value> {
        self.text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    fn digits(&self) -> String {
        self.events().iter().filter_map(|event| event["digit"].as_str()).collect()
    }

    /// The same digits at the same times.
    fn assert_like(&self, clean: &Outcome, within_ms: f64, case: &str) {
        assert_eq!(
            (self.status, self.digits()),
            (Some(0), clean.digits()),
            "{case}: {}",
            self.messages
        );
        for (got, want) in self.events().iter().zip(clean.events()) {
            for key in ["start_ms", "end_ms"] {
                let off = got[key].as_f64().unwrap() - want[key].as_f64().unwrap();
                assert!(off.abs() <= within_ms, "{case}: {got} should be {want}");
            }
        }
    }
}

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn put(&self, name: &str, content: &[u8]) {
        std::fs::write(self.0.path().join(name), content).unwrap();
    }

    fn get(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.0.path().join(name)).unwrap()
    }

    fn analyze(&self, arguments: &[&str], input: &[u8]) -> Outcome {
        let mut child = Command::new(env!("CARGO_BIN_EXE_tetra-isdn"))
            .current_dir(&self.0)
            .arg("analyze")
            .args(arguments)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut stdin = child.stdin.take().unwrap();
        // An odd size splits samples across reads.
        input.chunks(1001).try_for_each(|part| stdin.write_all(part)).ok();
        drop(stdin);
        let output = child.wait_with_output().unwrap();
        let [text, messages] =
            [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
        Outcome { status: output.status.code(), text, messages }
    }

    fn digits_in(&self, name: &str, content: &[u8]) -> Outcome {
        self.put(name, content);
        self.analyze(&["--json", "--only", "dtmf", name], &[])
    }

    fn shell(&self, line: &str) {
        let output = Command::new("sh").current_dir(&self.0).args(["-c", line]).output().unwrap();
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    }

    /// Copies of `file`, cut off or with one octet changed, must each give a result or a message.
    fn assert_survives_damage(&self, extension: &str, file: &[u8], header: usize) {
        let cut = (0..header)
            .chain((header..file.len()).step_by(file.len() / 7))
            .map(|at| file[..at].to_vec());
        let changed = (0..header).flat_map(|at| {
            [0, 1, 0x7f, 0xff].map(|octet| [&file[..at], &[octet], &file[at + 1..]].concat())
        });
        let mut names = vec!["--only=dtmf".to_owned()];
        for (index, content) in cut.chain(changed).enumerate() {
            names.push(format!("{index}.{extension}"));
            self.put(&names[index + 1], &content);
        }
        let outcome = self.analyze(&names.iter().map(String::as_str).collect::<Vec<_>>(), &[]);
        assert_eq!(outcome.status, Some(1), "{}", outcome.messages);
        assert!(!outcome.messages.contains("panicked"), "{}", outcome.messages);
        for name in &names[1..] {
            let is_refused = outcome.messages.contains(&format!("error: {name}: "));
            assert!(is_refused || outcome.text.lines().any(|line| line == name), "{name}");
        }
    }
}

#[test]
fn the_sample_has_its_digits_and_then_speech() {
    let folder = Folder::new();
    let outcome = folder.analyze(&["--json", CALLER], &[]);
    assert_eq!(
        (outcome.status, outcome.digits().as_str(), &*outcome.messages),
        (Some(0), "4711#", "")
    );
    let events = outcome.events();
    let first = events.iter().find(|event| event["event"] == "dtmf").unwrap();
    let ms = |event: &Value, key: &str| event[key].as_f64().unwrap();
    assert_eq!(first["file"], CALLER);
    assert!(
        (ms(first, "start_ms") - 500.0).abs() < 15.0 && (ms(first, "end_ms") - 600.0).abs() < 15.0
    );
    assert!((515.0..560.0).contains(&ms(first, "detected_ms")));
    assert!(
        events
            .iter()
            .any(|e| e["event"] == "speech" && (3200.0..3700.0).contains(&ms(e, "start_ms")))
    );

    let only = folder.analyze(&["--json", "--only", "speech", CALLER], &[]).events();
    assert!(!only.is_empty() && only.iter().all(|event| event["event"] == "speech"));
    let text = folder.analyze(&[CALLER], &[]).text;
    assert!(text.contains("digit #") && text.contains("digits 4711#"), "{text}");
}

#[test]
fn every_encoding_gives_the_same_result() {
    let folder = Folder::new();
    let clean = folder.digits_in("clean.wav", &pcm(8000));
    assert_eq!(clean.digits(), "159");
    let (alaw, mulaw) = (companded(dsp::g711::encode), companded(dsp::g711::encode_mulaw));
    let linear = encoded(8000, i16::to_le_bytes);
    let wide = encoded(8000, |s| (i32::from(s) << 16).to_le_bytes());
    let extensible =
        [format(0xfffe, 1, 8000, 32), vec![22, 0, 24, 0, 4, 0, 0, 0, 1], vec![0; 15]].concat();
    let (fmt, data) = (chunk(b"fmt ", &format(1, 1, 8000, 16)), chunk(b"data", &linear));
    let cases = [
        ("8-bit.wav", wav(&format(1, 1, 8000, 8), &encoded(8000, |s| [(s / 256 + 128) as u8]))),
        (
            "24-bit.wav",
            wav(&format(1, 1, 8000, 24), &encoded(8000, |s| [0, s as u8, (s >> 8) as u8])),
        ),
        ("32-bit.wav", wav(&format(1, 1, 8000, 32), &wide)),
        ("extensible.wav", wav(&extensible, &wide)),
        (
            "float.wav",
            wav(
                &format(3, 1, 8000, 32),
                &encoded(8000, |s| (f32::from(s) / 32768.0).to_le_bytes()),
            ),
        ),
        (
            "double.wav",
            wav(
                &format(3, 1, 8000, 64),
                &encoded(8000, |s| (f64::from(s) / 32768.0).to_le_bytes()),
            ),
        ),
        ("a-law.wav", wav(&format(6, 1, 8000, 8), &alaw)),
        ("mu-law.wav", wav(&format(7, 1, 8000, 8), &mulaw)),
        (
            "stereo.wav",
            wav(
                &format(1, 2, 8000, 16),
                &linear.chunks(2).flat_map(|s| s.repeat(2)).collect::<Vec<_>>(),
            ),
        ),
        ("chunks.wav", riff(&[chunk(b"bext", &[7; 603]), fmt, data, chunk(b"what", &linear)])),
        ("tagged.wav", [pcm(8000), chunk(b"LIST", &linear)].concat()),
        ("streamed.wav", with_sizes(pcm(8000), u32::MAX, u32::MAX)),
        ("streamed-by-sox.wav", with_sizes(pcm(8000), 0x7fff_f024, 0x7fff_f000)),
        ("rf64.wav", rf64()),
        ("misnamed.mp3", pcm(8000)),
        ("11025.wav", pcm(11_025)),
        ("44100.wav", pcm(44_100)),
        ("mu-law.au", au(1, 5600, &mulaw)),
        ("streamed.au", au(3, u32::MAX, &encoded(8000, i16::to_be_bytes))),
        ("raw.ALAW", alaw),
        ("raw.ul", mulaw),
        ("raw.sln", linear),
        ("raw.sln16", encoded(16_000, i16::to_le_bytes)),
    ];
    for (name, content) in cases {
        let outcome = folder.digits_in(name, &content);
        outcome.assert_like(&clean, 5.0, name);
        assert_eq!(outcome.messages, "", "{name}");
        if !name.starts_with("raw") {
            folder
                .analyze(&["--json", "--only=dtmf", "-"], &content)
                .assert_like(&clean, 5.0, name);
        }
    }
}

#[test]
fn a_file_that_was_never_closed_is_read_to_its_end() {
    let folder = Folder::new();
    let clean = folder.digits_in("clean.wav", &pcm(8000));
    for (riff, data) in [(0, 0), (36, 0), (u32::MAX, 0), (4036, 4000)] {
        let outcome = folder.digits_in("open.wav", &with_sizes(pcm(8000), riff, data));
        outcome.assert_like(&clean, 0.0, "never closed");
        assert!(outcome.messages.starts_with("warning: open.wav: the recorder never closed it"));
    }
}

#[test]
fn a_file_cut_off_in_a_digit_gives_that_digit_and_a_warning() {
    let outcome = Folder::new().digits_in("cut.wav", &pcm(8000)[..44 + 16 * 380 + 1]);
    assert_eq!((outcome.status, outcome.digits().as_str()), (Some(0), "15"));
    assert!(
        outcome.messages.starts_with("warning: cut.wav: it is cut off"),
        "{}",
        outcome.messages
    );
}

#[test]
fn a_channel_can_be_chosen() {
    let folder = Folder::new();
    folder.put(
        "call.wav",
        &wav(&format(1, 2, 8000, 16), &encoded(8000, |s| (i32::from(s) << 16).to_le_bytes())),
    );
    let on = |channel| folder.analyze(&["--json", "--channel", channel, "call.wav"], &[]);
    assert_eq!(
        ["left", "1", "right", "2", "mix"].map(|side| on(side).digits()),
        ["", "", "159", "159", "159"]
    );
    assert!(on("3").messages.contains("call.wav: there is no channel 3"));
    assert_eq!(on("0").status, Some(2));

    let sides: Vec<_> = on("each").events().iter().map(|event| event["channel"].clone()).collect();
    assert_eq!(sides, [2; 3]);
    let text = folder
        .analyze(&["--channel=each", "--only=dtmf", "--totals", "call.wav", CALLER], &[])
        .text;
    let sides = "call.wav, channel 1: 0.7 s, no digits\ncall.wav, channel 2: 0.7 s, digits 159\n";
    assert!(text.starts_with(&format!("{sides}{CALLER}: ")), "{text}");
    assert!(folder.analyze(&["--channel=each", "-"], &[]).messages.contains("cannot read a pipe"));
}

#[test]
fn a_folder_gives_a_table_and_totals() {
    let folder = Folder::new();
    folder.shell("mkdir -p calls/b && ln -s .. calls/b/loop");
    for name in ["calls/c,d.WAV", "calls/b/a.wav", "calls/.hidden.wav", "calls/notes.txt", "=1.wav"]
    {
        folder.put(name, &pcm(8000));
    }
    let run = |options: &[&str]| {
        let outcome = folder.analyze(&[&["--only=dtmf", "calls"], options].concat(), &[]);
        assert_eq!((outcome.status, &*outcome.messages), (Some(0), ""));
        outcome
    };
    assert!(run(&[]).text.ends_with("digits 159\nTotal of 2 recordings: 1.4 s, 6 digits\n"));
    assert_eq!(
        run(&["--csv", "--totals", "=1.wav"]).text,
        "file,channel,stream,ssrc,recordings,length_ms,digit_count,digits,speech_ms,tones\n\
         calls/b/a.wav,,,,1,700.0,3,159,,\n\
         \"calls/c,d.WAV\",,,,1,700.0,3,159,,\n\
         ./=1.wav,,,,1,700.0,3,159,,\n\
         ,,,,3,2100.0,9,,,\n"
    );
    assert_eq!(run(&["--json", "--totals"]).events()[2]["digit_count"], 6);
    let (table, events) = (run(&["--csv"]).text, run(&["--json"]).events());
    let mut table = csv::Reader::from_reader(table.as_bytes());
    let names = table.headers().unwrap().clone();
    let rows: Vec<_> = table.records().map(Result::unwrap).collect();
    assert_eq!((rows.len(), events.len()), (6, 6));
    for (row, event) in rows.iter().zip(events) {
        for (name, value) in event.as_object().unwrap() {
            let cell = &row[names.iter().position(|column| column == name).unwrap()];
            assert_eq!(cell, value.to_string().trim_matches('"'));
        }
    }
}

#[test]
fn a_bad_file_is_explained_and_the_others_are_analysed() {
    let folder = Folder::new();
    folder.put("good.wav", &pcm(8000));
    folder.shell("mkdir nothing");
    folder.put("empty.wav", b"");
    folder.put("text.wav", b"These are minutes, not audio.");
    folder.put("header.wav", &wav(&format(1, 1, 8000, 16), b""));
    folder.put("short.wav", &pcm(8000)[..30]);
    folder.put("rate.wav", &wav(&format(1, 1, 0, 16), &[0; 100]));
    folder.put("gsm.wav", &wav(&format(0x31, 1, 8000, 0), &[0; 65]));
    folder.put("call.opus", &[b"OggS", &[0; 24][..], b"OpusHead"].concat());
    for (name, words) in [
        ("missing.wav", "cannot open it"),
        ("nothing", "the folder holds no recordings"),
        ("empty.wav", "it is empty"),
        ("text.wav", "it is not WAV"),
        ("header.wav", "no audio"),
        ("short.wav", "ends before its audio begins"),
        ("rate.wav", "sample rate of 0 Hz"),
        ("gsm.wav", "GSM (wav49) audio cannot be read; convert it with `ffmpeg"),
        ("call.opus", "Opus audio cannot be read; convert it with `ffmpeg"),
    ] {
        let outcome = folder.analyze(&["--json", name, "good.wav"], &[]);
        assert_eq!((outcome.status, outcome.digits().as_str()), (Some(1), "159"));
        let message = outcome.messages;
        assert!(
            message.starts_with(&format!("error: {name}: ")) && message.contains(words),
            "{message}"
        );
        assert_eq!(message.lines().count(), 1);
    }
}

#[test]
fn no_damage_to_a_header_makes_a_panic() {
    let folder = Folder::new();
    let adpcm = |tag| [&format(tag, 1, 8000, 4)[..12], &[0, 1, 4, 0]].concat();
    for file in [
        pcm(8000),
        rf64(),
        wav(&adpcm(2), &[3; 600]),
        wav(&adpcm(0x11), &[3; 600]),
        au(1, 600, &[3; 600]),
    ] {
        folder.assert_survives_damage("wav", &file[..600], 48);
    }
}

#[test]
fn out_draws_every_recording_on_one_page() {
    let folder = Folder::new();
    folder.put("<b>.wav", &pcm(8000));
    assert_eq!(folder.analyze(&["--out", "new/folder", CALLER, "<b>.wav"], &[]).status, Some(0));
    let page = String::from_utf8(folder.get("new/folder/report.html")).unwrap();
    assert_eq!(page.matches("<audio ").count(), 2);
    assert!(page.contains(r##""label":"#""##) && !page.contains("<b>"));
    assert_eq!(folder.analyze(&["--out", "page.html", "<b>.wav"], &[]).status, Some(0));
    assert!(folder.get("page.html").starts_with(b"<!doctype html>"));
}

#[test]
#[ignore = "reads two hours of audio"]
fn a_full_report_is_warned_of_once() {
    let folder = Folder::new();
    folder.put("long.al", &vec![0xD5; 7199 * 8000]);
    let files = [["long.al"].as_slice(), &[CALLER; 20]].concat();
    let outcome = folder.analyze(&[&["--only", "dtmf", "--out", "."], &files[..]].concat(), &[]);
    assert_eq!(outcome.messages.matches("warning").count(), 1, "{}", outcome.messages);
    assert!(outcome.messages.contains("20 of 21 recordings"), "{}", outcome.messages);
}
