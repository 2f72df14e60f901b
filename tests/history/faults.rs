//! Crashes and full disks.

use std::time::{Duration, Instant};

use crate::program::Process;
use crate::*;

#[test]
fn a_call_that_was_up_in_a_crash_is_closed_at_the_next_start_and_has_its_sound() {
    let rig = Rig::start(HISTORY);
    let mut core = ready_core(&rig);
    rig.ring(false);
    core.answer();
    rig.send_speech(&sound::tone(1020, 60_000));
    let began = Instant::now();
    until("three seconds of sound", || {
        (calls(&rig).first()?["sound_ms"].as_u64()? > 3000).then_some(())
    });
    std::thread::sleep(Duration::from_millis(700));
    let played_ms = began.elapsed().as_millis() as usize;
    rig.process.signal("KILL");
    assert_eq!(calls(&rig)[0]["ended"], Value::Null);

    let again = until("the ports of the first", || {
        let mut again =
            Process::start(program(rig.folder.path()).args(["run", "--config", "gateway.toml"]));
        until("a start or an end", || match again.child.try_wait().unwrap() {
            Some(_) => Some(false),
            None => again
                .output()
                .contains("calls were up when the gateway last stopped")
                .then_some(true),
        })
        .then_some(again)
    });
    let [call] = ended(&rig);
    assert_eq!(call["outcome"], "interrupted", "{}", again.output());
    assert!(call["duration_ms"].as_u64().unwrap() >= 2500, "{call}");
    has(&show(&rig, &call), "the gateway stopped without clearing it");
    let stored_ms = loud_ms(&wav(rig.path("shown/from-phone.wav")));
    assert!(stored_ms + 2000 >= played_ms, "{stored_ms} of {played_ms} ms");
}

#[test]
fn a_disk_that_is_nearly_full_stops_the_sound_and_says_so() {
    let rig = Rig::start(&format!("{HISTORY}min_free_megabytes = 4000000000"));
    let mut core = ready_core(&rig);
    refused_words(&rig, &mut core);
    let [call] = ended(&rig);
    assert_eq!(call["sound_ms"], 0);
    assert!(call["unsent_ms"].as_u64().unwrap() > 0);
    has(&show(&rig, &call), "Sound not recorded");
    let status = rig.status().unwrap();
    has(&status["problems"].to_string(), "without their sound: its disk has less than");
    assert_eq!((&status["healthy"], &status["history_failing"]), (&json!(true), &json!(true)));
}

#[test]
#[cfg(target_os = "linux")]
fn a_disk_that_takes_nothing_stops_no_call_and_loses_none() {
    use rustix::process::{Pid, Resource, Rlimit, prlimit};

    let rig = Rig::start(HISTORY);
    let mut core = ready_core(&rig);
    core.whole_call("a");
    ended::<1>(&rig);
    let limit = |current| {
        let limit = Rlimit { current, maximum: None };
        prlimit(Some(Pid::from_child(&rig.process.child)), Resource::Fsize, limit).unwrap();
    };
    limit(Some(10_000));
    core.whole_call("b");
    rig.until("the failure", |status| status["problems"].to_string().contains("wait in memory"));
    core.whole_call("c");
    limit(None);
    let calls = ended::<3>(&rig);
    assert_eq!(calls.each_ref().map(|call| call["call"].as_str().unwrap()), ["a", "b", "c"]);
    has(&show(&rig, &calls[1]), "CONNECT");
}

#[test]
fn a_second_gateway_keeps_out_of_the_folder_and_carries_calls() {
    let first = Rig::start(HISTORY);
    let mut core = first.core();
    core.call("a");
    until("the call", || calls(&first).pop());
    let second = Rig::start(&format!("[history]\nfolder = {:?}", first.path("history")));
    second.wait_for_log("another gateway keeps its history in", 1);
    second.core().whole_call("b");
    assert_eq!(calls(&first).iter().map(|call| &call["outcome"]).collect::<Vec<_>>(), ["up"]);
}
