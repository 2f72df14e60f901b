//! What must never reach the disk, and who may read what does.

use std::os::unix::fs::PermissionsExt;

use crate::rig::CALLER;
use crate::*;

fn files(rig: &Rig, folder: &str) -> Vec<std::path::PathBuf> {
    rig.path(folder).read_dir().unwrap().map(|file| file.unwrap().path()).collect()
}

/// Looks in the write-ahead log too, which has every version of a row.
fn is_on_disk(rig: &Rig, text: &str) -> bool {
    let holds = |file| String::from_utf8_lossy(&std::fs::read(file).unwrap()).contains(text);
    files(rig, "history").iter().any(holds)
}

#[test]
fn a_pin_is_stored_neither_as_digits_nor_as_sound() {
    let rig = Rig::start(&format!("{HISTORY}[access]\npin = '739182'"));
    let mut core = ready_core(&rig);
    rig.key("739183#");
    rig.send_speech(&[sound::keyed("739182#"), vec![0; 4000], sound::keyed("1105#")].concat());
    let call = core.answer();
    core.release(&call, 1);
    let [call] = ended(&rig);
    let text = show(&rig, &call);
    assert_eq!(text.matches("a digit of the PIN").count(), 14, "{text}");
    has(&text, "INFORMATION");
    let heard = |name| sound::digits_in(&wav(rig.path(&format!("shown/{name}.wav"))));
    assert_eq!(heard("from-phone").trim_matches('#'), "1105");
    assert_eq!(["to-phone", "from-radio", "to-radio"].map(heard), ["", "", ""]);
    assert!(
        is_on_disk(&rig, "30555000") && !is_on_disk(&rig, "keypad 7") && !text.contains("digit 7")
    );
}

#[test]
fn the_history_tells_whose_pin_it_was() {
    let rest = format!("{HISTORY}[directory]\nfile = 'directory.csv'");
    let rig = Rig::launch(rig::Settings { rest: &rest, ..Default::default() }, |_, folder| {
        let directory = "name,kind,number,pin\nNight shift,phone,895550101,739182\n";
        std::fs::write(folder.join("directory.csv"), directory).unwrap();
    });
    rig.until("the line", |status| status["lines"][0]["up"] == true);
    let mut core = ready_core(&rig);
    rig.key("739182#1105#");
    let call = core.answer();
    core.release(&call, 1);
    let [call] = ended(&rig);
    assert_eq!(call["pin_of"], "Night shift");
    has(&history(&rig, "list --name night").unwrap(), "radio 1105");
    assert!(is_on_disk(&rig, "Night shift") && !is_on_disk(&rig, "739182"));
}

#[test]
fn a_restricted_number_is_not_stored_whether_it_calls_or_answers() {
    let rig = Rig::start(HISTORY);
    let mut core = ready_core(&rig);
    rig.ring(true);
    let call = core.answer();
    core.release(&call, 1);
    core.dial("out", rig::PRIVATE);
    // The call is in the history before the answer restricts its number.
    until("both calls", || (calls(&rig).len() == 2).then_some(()));
    rig.answer_restricted();
    core.want("complete_indication");
    core.release("out", 1);
    for call in ended::<2>(&rig) {
        assert_eq!((&call["restricted"], &call["number"]), (&json!(true), &Value::Null));
        has(&show(&rig, &call), "SETUP");
    }
    assert!(is_on_disk(&rig, "30555105"));
    assert!(!is_on_disk(&rig, CALLER) && !is_on_disk(&rig, rig::PRIVATE));

    let mode = |path: &Path| path.metadata().unwrap().permissions().mode() & 0o777;
    for folder in ["history", "shown"] {
        assert_eq!(mode(&rig.path(folder)), 0o700);
        files(&rig, folder).iter().for_each(|file| assert_eq!(mode(file), 0o600, "{file:?}"));
    }
}
