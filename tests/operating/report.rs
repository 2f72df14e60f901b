//! What `replay --out` saves, and its report in a browser.

use std::fs;

use serde_json::Value;
use tempfile::TempDir;

use crate::browser::Browser;
use crate::rig::{has, outcome, program};

const SAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/samples");
const MARKED: &str = "$('.step[aria-selected]')";

/// The folder that a replay has written, whether or not its steps have failed.
struct Saved(TempDir);

impl Saved {
    fn of_scenario(text: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("s.toml"), text).unwrap();
        _ = outcome(program(folder.path()).args(["replay", "--scenario", "s.toml", "--out", "."]));
        Self(folder)
    }

    fn of_steps(steps: &[impl std::fmt::Debug]) -> Self {
        Self::of_scenario(&format!("steps = {steps:?}"))
    }

    fn of_sample(name: &str) -> Self {
        let text = fs::read_to_string(format!("{SAMPLES}/scenarios/{name}.toml")).unwrap();
        Self::of_scenario(&text.replace(" ../", &format!(" {SAMPLES}/")))
    }

    fn model(&self) -> Value {
        let page = fs::read_to_string(self.0.path().join("report.html")).unwrap();
        let model = page.split_once("application/json\">").unwrap().1;
        serde_json::from_str(model.split_once("</script>").unwrap().0).unwrap()
    }

    /// The label, the start and the end of each span in a party's lane.
    fn lane(&self, party: &str, kind: &str) -> Vec<(String, i64, i64)> {
        let find = |list: &Value, key: &str, wanted: &str| {
            list.as_array().unwrap().iter().find(|item| item[key] == wanted).unwrap().clone()
        };
        let lane = find(&find(&self.model()["parties"], "name", party)["lanes"], "kind", kind);
        let span = |span: &Value| {
            let [start, end] =
                ["start_ms", "end_ms"].map(|key| span[key].as_f64().unwrap().round());
            (span["label"].as_str().unwrap().to_owned(), start as i64, end as i64)
        };
        lane["spans"].as_array().unwrap().iter().map(span).collect()
    }

    fn browse(&self) -> Browser {
        Browser::open(&format!("file://{}/report.html", self.0.path().display()))
    }
}

#[test]
fn a_radios_hold_ends_with_the_held_call() {
    let holds = Saved::of_sample("migration").lane("radio 1105", "Hold");
    let times: Vec<_> = holds.iter().map(|&(_, start, end)| (start, end)).collect();
    assert_eq!(times, [(2000, 5000), (9000, 10_000)]);
}

#[test]
fn a_radios_floor_outlasts_its_other_call() {
    let saved = Saved::of_steps(&[
        "0 phone 405550123 dials 30555105",
        "3 phone 405550124 dials 30555105",
        "4 radio 1105 takes waiting",
        "6 radio 1105 pushes",
        "7 phone 405550123 hangs up",
        "9 radio 1105 releases",
    ]);
    assert_eq!(saved.model()["failure"], Value::Null);
    let [(_, start, 9000)] = saved.lane("radio 1105", "RadioFloor")[..] else {
        panic!("{:?}", saved.lane("radio 1105", "RadioFloor"));
    };
    assert!((6000..7000).contains(&start), "{start}");
}

#[test]
fn digits_and_short_tones_have_their_own_lengths() {
    let folder = tempfile::tempdir().unwrap();
    let mut keypad = dsp::dtmf::Generator::with_timing(310, 90);
    keypad.push(dsp::dtmf::Digit::from_char('5').unwrap()).unwrap();
    let mut samples = [0; 3200];
    keypad.fill(&mut samples);
    let key = folder.path().join("key.sln");
    fs::write(&key, samples.map(i16::to_le_bytes).concat()).unwrap();
    let steps = [
        "0 phone 405550123 dials 30555105",
        &format!("2 phone 405550123 says {}", key.display()),
        "4 phone 405550123 signals *759",
        "6 phone 405550123 hangs up",
    ];
    let saved = Saved::of_scenario(&format!("steps = {steps:?}\ntones.granted = '600/230'"));

    let (digit, start, end) = &saved.lane("phone 405550123", "Digits")[0];
    assert!(digit == "5" && (start - 2000).abs() < 10 && (end - 2310).abs() < 10, "{start} {end}");
    let (_, start, end) = saved.lane("radio 1105", "Digits")[0];
    assert_eq!(start, end, "a digit that came by signalling has no length");
    let cues = saved.lane("phone 405550123", "Cues");
    assert!(
        cues.iter().any(|(name, start, end)| name == "granted" && end - start == 230),
        "{cues:?}"
    );
}

#[test]
fn a_groups_telephones_and_their_floors_can_be_told_apart() {
    let saved = Saved::of_sample("group-call");
    let model = saved.model();
    for phone in ["(phone 895550199)", "(phone 895550200)"] {
        has(&model["summary"].to_string(), phone);
        for label in ["CONNECT", "floor with another"] {
            let is_it = |step: &Value| {
                step["label"].as_str().unwrap().ends_with(label)
                    && step["detail"].as_str().unwrap().contains(phone)
            };
            assert!(
                model["ladder"]["steps"].as_array().unwrap().iter().any(is_it),
                "{label} {phone}"
            );
        }
    }
    let talks = |phone| saved.lane(phone, "Floor").iter().any(|it| it.0 == "with this telephone");
    assert!(talks("phone 895550199") && !talks("phone 895550200"));
    assert_eq!(saved.lane("radio 1101", "RadioFloor")[0].0, "with this radio");
}

#[test]
fn the_saved_audio_grows_no_faster_than_the_scenario() {
    let wav_octets = |phones: usize| {
        let call = |n: usize| {
            let (at, phone) = (2 * n, 405_550_000 + n);
            [format!("{at} phone {phone} dials 30555000"), format!("{at}.5 phone {phone} hangs up")]
        };
        let saved = Saved::of_steps(&(0..phones).flat_map(call).collect::<Vec<_>>());
        let clip = hound::WavReader::open(saved.0.path().join("to-phone-405550010-at-20000ms.wav"));
        assert!((3800..=4200).contains(&clip.unwrap().len()), "half a second of dial tone");
        let files = fs::read_dir(&saved.0).unwrap().map(Result::unwrap);
        let files = files.filter(|file| file.path().extension().is_some_and(|it| it == "wav"));
        files.map(|file| file.metadata().unwrap().len()).sum::<u64>()
    };
    let (few, many) = (wav_octets(12), wav_octets(48));
    assert!(many < 5 * few, "{few} and {many}");
}

#[test]
#[ignore = "needs chromium"]
fn a_browser_draws_the_report_with_its_failures_first() {
    let title = "</script></title><!--<b>&amp;";
    let steps = ["0 phone 405550123 dials 30555000", "1 expect radio 1105 is connected"];
    let saved = Saved::of_scenario(&format!("title = '{title}'\nsteps = {steps:?}"));
    let mut browser = saved.browse();
    assert_eq!(browser.text("h1"), title);
    has(&browser.text("header #failure"), "1 of the scenario's steps failed");
    has(&browser.text("header #failure"), "expect radio 1105 is connected");
    has(&browser.text(".step.failed"), "FAILED: expect radio 1105 is connected");
    browser.until("$('.spectrum').getContext('2d').getImageData(0, 0, 99, 9).data.some(Boolean)");
}

#[test]
#[ignore = "needs chromium"]
fn the_ladder_is_one_tab_stop_with_up_and_down() {
    let saved = Saved::of_sample("group-call");
    let mut browser = saved.browse();
    let focused = "$$('.step').indexOf(document.activeElement)";
    (0..=browser.eval("$$('button').length").as_u64().unwrap()).for_each(|_| browser.press("Tab"));
    assert_eq!(browser.eval(focused), 0);
    let last = browser.eval("$$('.step').length - 1").as_i64().unwrap();
    for (key, row) in [
        ("ArrowUp", 0),
        ("ArrowDown", 1),
        ("ArrowDown", 2),
        ("ArrowUp", 1),
        ("Tab", -1),
        ("Shift+Tab", 1),
        ("Shift+Tab", -1),
        ("Tab", 1),
        ("End", last),
    ] {
        browser.press(key);
        assert_eq!(browser.eval(focused), row, "after {key}");
    }
    assert_eq!(browser.text("#clock"), browser.text(".step[aria-selected] time"));

    browser.press("Home");
    while browser.eval("!document.activeElement.querySelector('pre')") == true {
        browser.press("ArrowDown");
    }
    for open in [1, 0] {
        browser.press("Enter");
        assert_eq!(browser.eval("$$('.step pre:not([hidden])').length"), open);
    }
}

#[test]
#[ignore = "needs chromium"]
fn space_presses_the_focused_button_and_the_arrows_move_the_cursor() {
    let saved = Saved::of_sample("group-call");
    let mut browser = saved.browse();
    let playing = "$$('audio').flatMap((audio, n) => audio.paused ? [] : [n]).join()";
    browser.press("ArrowRight");
    assert_ne!(browser.text("#clock"), "0:00.000");
    browser.press("ArrowLeft");
    assert_eq!(browser.text("#clock"), "0:00.000");

    browser.press("Tab");
    browser.press(" ");
    browser.assert(&format!("view.to < whole.to && {playing} == ''"));
    browser.press("Shift+ArrowRight");
    browser.assert("view.from > 0 && cursor == 0");

    // Past the other zoom buttons and two tracks.
    (0..5).for_each(|_| browser.press("Tab"));
    browser.press(" ");
    browser.until(&format!("{playing} == '2' && $$('audio')[2].currentTime > 0"));
    browser.press(" ");
    assert_eq!(browser.eval(playing), "");
}

#[test]
#[ignore = "needs chromium"]
fn the_marked_row_is_in_the_window_at_any_size() {
    let saved = Saved::of_sample("group-call");
    let mut browser = saved.browse();
    let is_shown = format!(
        "(({{ x, y, height }}) => {MARKED}.contains(document.elementFromPoint(x + 20, y + height / 2)))\
         ({MARKED}.getBoundingClientRect())"
    );
    for (width, height) in [(1440, 900), (844, 390), (768, 1024), (390, 844)] {
        browser.resize(width, height);
        for at in [0.3, 0.6, 0.99, 0.01] {
            browser.eval("scrollTo(0, 0)");
            browser.drag("$('#axis')", at, at);
            assert_eq!(browser.eval(&is_shown), true, "at {at} of {width} px");
        }
        // Many rows share this one's time.
        browser.eval("$$('.step')[5].scrollIntoView({ block: 'center' })");
        browser.click("$$('.step time')[5]");
        browser.assert(&format!("{MARKED} == $$('.step')[5] && {is_shown}"));
    }
}

#[test]
#[ignore = "needs chromium"]
fn selecting_text_leaves_a_row_open() {
    let saved = Saved::of_sample("migration");
    let mut browser = saved.browse();
    browser.click("$('.step:has(pre) time')");
    for part in ["pre", ".label"] {
        browser.drag(&format!("$('.step:has(pre) {part}')"), 0.02, 0.9);
        browser.assert("!getSelection().isCollapsed && !$('.step pre').hidden");
    }
}
