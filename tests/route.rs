//! `route`, through the real program.

use std::process::Command;

use serde_json::{Value, json};

#[test]
fn it_tells_where_a_call_goes_and_which_rule_decides() {
    let folder = tempfile::tempdir().unwrap();
    let config = "directory.file = 'people.csv'
        access = { deny_callers = ['0666'], deny_identities = [1100], allow_radios = [1100] }
        emergency = { numbers = [112], to = ['040555012'] }
        line = [
            { name = 'desks', transport = 'sip', bind = '127.0.0.1:5070', phones = { 201 = 'x' } },
            { name = 'e1', transport = 'dahdi', access = 'pri' },
        ]";
    std::fs::write(folder.path().join("site.toml"), config).unwrap();
    std::fs::write(folder.path().join("people.csv"), include_str!("../samples/directory.csv"))
        .unwrap();
    for (call, fields, why) in [
        (
            "--phone 040 --dials 30555201",
            json!({ "allowed": true, "identity": "2200101", "name": "Workshop", "pin": false, "cores": ["builtin"] }),
            "row 3",
        ),
        (
            "--phone 040 --dials 30555000 --keys 9#",
            json!({ "identity": "9000001", "pin": true }),
            "second stage",
        ),
        ("--phone 040 --dials 30555999", json!({ "allowed": false }), "neither"),
        ("--phone 040 --dials 30555200", json!({ "allowed": false }), "`deny_identities`"),
        ("--phone 06661 --dials 30555201", json!({ "allowed": false }), "`deny_callers`"),
        (
            "--radio 1100 --dials 61",
            json!({ "allowed": true, "number": "040555012", "lines": ["e1"] }),
            "short code",
        ),
        ("--radio 1100 --dials 201", json!({ "lines": ["desks"] }), "no rule"),
        ("--radio 7 --dials 61", json!({ "allowed": false }), "`allow_radios`"),
        ("--radio 7 --dials 112", json!({ "allowed": true, "name": "On call" }), "emergency"),
    ] {
        let mut program = Command::new(env!("CARGO_BIN_EXE_tetra-isdn"));
        program.current_dir(&folder).args(["route", "--config", "site.toml", "--json"]);
        let output = program.args(call.split(' ')).output().unwrap();
        assert!(output.status.success(), "{call}: {output:?}");
        let answer: Value = serde_json::from_slice(&output.stdout).unwrap();
        assert!(answer["why"].as_str().unwrap().contains(why), "{call}: {answer}");
        for (key, value) in fields.as_object().unwrap() {
            assert_eq!(&answer[key], value, "{call}: {answer}");
        }
    }
}
