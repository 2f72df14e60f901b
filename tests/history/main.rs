//! The history of a running gateway: what reaches the disk, and what an operator gets back.

#[path = "../common/browser.rs"]
#[allow(dead_code, reason = "each test program uses a part")]
mod browser;
mod faults;
mod pages;
mod privacy;
#[path = "../common/program.rs"]
mod program;
mod replay;
#[path = "../operating/rig.rs"]
#[allow(dead_code, reason = "each test program uses a part")]
mod rig;
#[path = "../common/sound.rs"]
mod sound;

use std::path::Path;

use serde_json::{Value, json};

use program::until;
use rig::{Core, Rig, has, outcome, program};

const HISTORY: &str = "[history]\naudio = true\n";

/// A core's welcome may go out before call control knows of it, and a call would then be refused.
fn ready_core(rig: &Rig) -> Core {
    let core = rig.core();
    rig.until("the core", |status| status["healthy"] == true);
    core
}

fn history(rig: &Rig, arguments: &str) -> Result<String, String> {
    let mut command = program(rig.folder.path());
    outcome(command.arg("history").args(arguments.split(' ')).args(["--config", "gateway.toml"]))
}

/// The oldest first.
fn calls(rig: &Rig) -> Vec<Value> {
    let lines = history(rig, "list --json").unwrap();
    lines.lines().rev().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Waits until the history has `N` calls, and all have ended.
fn ended<const N: usize>(rig: &Rig) -> [Value; N] {
    let all_ended = |calls: &Vec<Value>| calls.iter().all(|call| call["ended"].is_string());
    until("the calls in the history", || Some(calls(rig)).filter(all_ended)?.try_into().ok())
}

/// What `show` prints. Its files are in `shown`.
fn show(rig: &Rig, call: &Value) -> String {
    history(rig, &format!("show {} --out shown", call["id"])).unwrap()
}

fn wav(path: impl AsRef<Path>) -> Vec<i16> {
    hound::WavReader::open(path).unwrap().into_samples().map(Result::unwrap).collect()
}

fn loud_ms(samples: &[i16]) -> usize {
    20 * samples.chunks(160).filter(|frame| frame.iter().any(|it| it.unsigned_abs() > 500)).count()
}

/// The file is A-law, which the WAV reader does not take.
fn words() -> Vec<i16> {
    let alaw = &include_bytes!("../../samples/arrived.wav")[64..];
    let mut samples = vec![0; alaw.len()];
    dsp::g711::decode(alaw, &mut samples);
    samples
}

fn decide(core: &mut Core, call: &str, primitive: &str, status: &str) {
    core.send(json!({
        "primitive": primitive, "call": call, "tx_status": status, "tx_permission": true,
    }));
}

/// A caller speaks, and the core refuses the floor.
fn refused_words(rig: &Rig, core: &mut Core) {
    rig.ring(false);
    let call = core.answer_with("not_granted");
    rig.until("a free floor", |status| status["calls"][0]["floor"] == "free");
    rig.send_speech(&[vec![0; 4000], words(), vec![0; 4000]].concat());
    core.inbox.want(json!({ "primitive": "tx_indication", "condition": "request" }));
    decide(core, &call, "tx_response", "not_granted");
    rig.wait_until_sent();
    core.release(&call, 1);
}

#[test]
fn words_that_never_went_on_air_are_on_record_with_the_reason() {
    let rig = Rig::start(&format!("{HISTORY}warning_tone = true"));
    refused_words(&rig, &mut ready_core(&rig));
    let [call] = ended(&rig);
    assert_eq!((&call["outcome"], &call["dialled"]), (&json!("answered"), &json!("30555105")));
    let spoken = loud_ms(&words());
    let unsent = call["unsent_ms"].as_u64().unwrap() as usize;
    assert!((spoken * 8 / 10..spoken * 15 / 10).contains(&unsent), "{unsent} of {spoken} ms");
    assert!((-35..-5).contains(&call["from_phone_dbm0"].as_i64().unwrap()), "{call}");

    let text = show(&rig, &call);
    for part in [
        "SETUP channel",
        "setup_indication",
        "floor requested",
        "the floor was refused",
        "DISCONNECT",
    ] {
        has(&text, part);
    }
    assert!(loud_ms(&wav(rig.path("shown/from-phone.wav"))) >= spoken * 9 / 10);
    assert_eq!(loud_ms(&wav(rig.path("shown/to-radio.wav"))), 0);
    has(&text, "recorded tone");
    assert!(loud_ms(&wav(rig.path("shown/to-phone.wav"))) >= 400);
    has(&show(&rig, &call), "1×, last on");
    has(&history(&rig, "list --unsent --from today").unwrap(), "405550123  radio 1105");
    has(&history(&rig, "stats").unwrap(), "█");
}

#[test]
fn each_call_gets_its_own_signalling() {
    let rig = Rig::start("[history]\n[access]\nbarred_prefixes = ['0900']");
    let mut core = ready_core(&rig);
    let numbers = ["895550101", "895550102", "09001234"];
    numbers.iter().zip(["a", "b", "c"]).for_each(|(number, call)| core.dial(call, number));
    for call in ["b", "a"] {
        core.inbox.want(json!({ "primitive": "complete_indication", "call": call }));
        core.release(call, 1);
    }
    for call in ended::<3>(&rig) {
        let (text, number) = (show(&rig, &call), call["dialled"].as_str().unwrap());
        let count = |part: &str| text.matches(part).count();
        assert_eq!(count("setup_request"), 1, "{text}");
        if number == "09001234" {
            assert_eq!((&call["outcome"], count("SETUP")), (&json!("refused"), 0));
            has(&text, call["refusal"].as_str().unwrap());
        } else {
            let counts = [&format!("to {number}\n"), "SETUP", "DISCONNECT"].map(count);
            assert_eq!(counts, [2, 1, 1], "{text}");
        }
        assert!(wav(rig.path("shown/to-phone.wav")).is_empty());
    }
}

#[test]
fn records_go_on_and_importing_them_adds_no_call_twice() {
    let rig = Rig::start("[history]\n[records]\nfile = 'calls.jsonl'");
    ready_core(&rig).whole_call("a");
    let [call] = ended(&rig);
    rig.until_in("calls.jsonl", "\n");
    std::fs::write(rig.path("old"), include_bytes!("../data/records-v1.jsonl")).unwrap();
    has(&history(&rig, "import calls.jsonl old").unwrap(), "3 calls are added, and 1 were there");
    let id = &call["id"];
    history(&rig, &format!("keep {id}")).unwrap();
    has(&history(&rig, &format!("erase {id}")).unwrap_err(), "is kept");
    history(&rig, &format!("keep {id} --undo")).unwrap();
    history(&rig, &format!("erase {id}")).unwrap();
    assert!(ended::<3>(&rig).iter().all(|call| call["id"] != *id));
    has(&history(&rig, "list --from noon").unwrap_err(), "`noon` is not a time");
}

#[test]
fn a_caller_is_told_of_the_recording_in_words_that_a_reload_has_brought() {
    let rig = Rig::start(&format!("{HISTORY}warning_tone = true\n"));
    let mut core = ready_core(&rig);
    std::fs::write(rig.path("notice.wav"), include_bytes!("../../samples/arrived.wav")).unwrap();
    let config = rig.read("gateway.toml") + "\n[tones]\nrecorded = 'notice.wav'";
    std::fs::write(rig.path("gateway.toml"), config).unwrap();
    rig.ctl("reload").unwrap();
    rig.ring(false);
    let call = core.answer();
    rig.send_speech(&[sound::keyed("5"), vec![0; 20_000]].concat());
    rig.wait_until_sent();
    core.release(&call, 1);
    let [call] = ended(&rig);
    has(&show(&rig, &call), "digit 5");
    assert!(loud_ms(&wav(rig.path("shown/to-phone.wav"))) >= loud_ms(&words()) * 9 / 10);
}
