//! Playing a recorded call again.

use crate::*;

/// What `replay --call` prints with `setting` added, and the speech that reaches the radio.
fn replay(rig: &Rig, call: &Value, setting: &str) -> (String, usize) {
    std::fs::write(rig.path("trial.toml"), format!("{setting}\n[history]")).unwrap();
    let arguments = format!("replay --call {} --config trial.toml --out trial", call["id"]);
    let output = program(rig.folder.path()).args(arguments.split(' ')).output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(output.status.success() && !text.contains("not as recorded"), "{text}");
    (text, loud_ms(&wav(rig.path("trial/to-radio.wav"))))
}

#[test]
fn a_replay_shows_which_setting_would_have_saved_the_words() {
    let keys_only = "floor.methods = ['dtmf']";
    let rig = Rig::start(&format!("{HISTORY}[floor]\nmethods = ['dtmf']\n[access]\npin = '7391'"));
    let mut core = ready_core(&rig);
    rig.key("7391#1105#");
    let call = core.answer_with("not_granted");
    rig.send_speech(&[vec![0; 4000], words(), vec![0; 8000]].concat());
    rig.wait_until_sent();
    core.release(&call, 1);
    let [call] = ended(&rig);
    assert!(call["unsent_ms"].as_u64().unwrap() > 1000, "{call}");

    let (text, on_air) = replay(&rig, &call, keys_only);
    assert!(on_air == 0 && !text.contains("0.0 s in this replay"), "{text}");
    let (text, on_air) = replay(&rig, &call, "access.pin = '7391'");
    has(&text, "0.0 s in this replay");
    assert!(on_air >= loud_ms(&words()) * 9 / 10, "{on_air} ms");
    has(&show(&rig, &call), "2×, last on");
}

#[test]
fn a_replay_repeats_the_cores_refusal() {
    let rig = Rig::start(HISTORY);
    refused_words(&rig, &mut ready_core(&rig));
    let [call] = ended(&rig);
    let (text, on_air) = replay(&rig, &call, "");
    assert!(on_air == 0 && text.contains("tx_status=not_granted"), "{text}");
}

#[test]
fn a_replay_of_a_call_to_a_telephone_has_the_radios_turn() {
    let rig = Rig::start(HISTORY);
    let mut core = ready_core(&rig);
    core.setup("out", "895550101", "simplex", false);
    core.want("complete_indication");
    for status in ["granted_to_other", "ceased", "granted"] {
        decide(&mut core, "out", "tx_request", status);
        rig.send_speech(&[0; 4000]);
        rig.wait_until_sent();
    }
    core.release("out", 1);
    let [call] = ended(&rig);
    let (text, _) = replay(&rig, &call, "");
    let floors = |text: &str| -> Vec<String> {
        let rows = text.lines().filter_map(|row| row.split_once("  *  ")?.1.split_once(" floor "));
        let own = rows.filter(|(before, _)| !before.contains("radio"));
        own.map(|(_, state)| state.split(" (").next().unwrap().to_owned()).collect()
    };
    assert_eq!(floors(&text), floors(&show(&rig, &call)));
    assert!(
        floors(&text).ends_with(&["with another", "free", "with the telephone"].map(String::from))
    );
}
