//! What a telephone user hears on being connected, refused or left waiting.

use super::rig::*;
use crate::gateway::Note;

fn cues(rig: &mut Rig) -> Vec<Guidance> {
    let cue = |note| if let Note::Cue(tone) = note { Some(tone) } else { None };
    rig.notes.drain(..).filter_map(cue).collect()
}

#[test]
fn a_simplex_call_never_connects_in_silence() {
    for (grant, permitted, tone) in [
        ("not_granted", true, Guidance::Connected),
        ("granted", true, Guidance::Granted),
        ("granted_to_other", true, Guidance::GrantedToOther),
        ("not_granted", false, Guidance::Broadcast),
    ] {
        for group in [false, true] {
            let mut rig = Rig::new();
            let fields = json!({
                "status": "progressing", "mode": "simplex", "group": group,
                "tx_grant": grant, "tx_permission": permitted,
            });
            let call = rig.offer(Rig::from_caller(DDI));
            rig.core("setup_response", &call.name, fields.clone());
            rig.core("complete_request", &call.name, fields.clone());
            assert_eq!(cues(&mut rig), [tone], "a caller, with {fields}");
            let (isdn, _) = rig.dial("out", fields.clone());
            rig.exchange(|stack, now| stack.connect(now, isdn, Elements::new()));
            assert_eq!(cues(&mut rig), [tone], "a called user, with {fields}");
        }
    }
}

#[test]
fn the_refusal_of_a_request_by_voice_can_be_turned_off_alone() {
    for (setting, by_voice, by_keys) in [
        ("", true, true),
        ("voice_refused = 'off'", false, true),
        ("refused = 'off'", false, false),
    ] {
        let mut rig = Rig::with(&format!("[tones]\n{setting}"), 1);
        let call = rig.active("simplex");
        rig.hear(1, LegEvent::SpeechStart);
        rig.floor(&call.name, "tx_response", "not_granted");
        assert_eq!(cues(&mut rig).contains(&Guidance::Refused), by_voice, "{setting}");
        rig.key(1, "*759");
        rig.floor(&call.name, "tx_response", "not_granted");
        assert_eq!(cues(&mut rig).contains(&Guidance::Refused), by_keys, "{setting}");
    }
}

#[test]
fn a_call_that_waits_or_rings_until_the_cores_timer_ends_with_no_answer() {
    for (notification, cause) in
        [(json!("call_waiting"), 19), (json!(null), 19), (json!("queued"), 102)]
    {
        let mut rig = Rig::new();
        let call = rig.offer(Rig::from_caller(DDI));
        rig.core("alerting_request", &call.name, json!({ "notification": notification }));
        rig.core("release_request", &call.name, json!({ "cause": 13 }));
        assert_eq!(rig.cleared(call.isdn), cause);
    }
    let mut rig = Rig::new();
    let isdn = rig.ring(Rig::from_caller(OWN));
    rig.key(1, "1105#");
    rig.core("alerting_request", "g1", json!({ "notification": "call_waiting" }));
    rig.core("release_request", "g1", json!({ "cause": 13 }));
    assert_eq!(rig.background(), Some(Guidance::Busy));
    rig.wait(6000);
    assert_eq!(rig.cleared(isdn), 19);
}

#[test]
fn the_time_to_answer_does_not_cut_the_cores_own_limits_short() {
    let settings = "gateway.answer_timeout_ms = 5000
        core = { kind = 'builtin', waiting_ms = 60000, queue_ms = 40000 }";
    let mut rig = Rig::with(settings, 1);
    let call = rig.offer(Rig::from_caller(DDI));
    for (notification, ms) in
        [(json!("queued"), 40_000), (json!("call_waiting"), 60_000), (json!(null), 4999)]
    {
        rig.core("alerting_request", &call.name, json!({ "notification": notification }));
        rig.wait(ms);
        rig.never("release_indication");
    }
    rig.wait(1);
    assert_eq!(rig.cleared(call.isdn), 19);
}

#[test]
fn an_announcement_brings_no_notices_and_ends_when_a_radio_takes_the_floor() {
    use dss1::q931::{Notification, Progress, ProgressDescription};
    let mut rig = Rig::new();
    let (isdn, _) = rig.dial("out", json!({ "mode": "simplex" }));
    rig.exchange(|stack, now| stack.proceeding(now, isdn, Elements::new()));
    let in_band = Progress::new(ProgressDescription::IN_BAND).into();
    rig.exchange(|stack, now| stack.clear(now, isdn, IsdnCause::UNALLOCATED_NUMBER, in_band));
    assert_eq!(rig.gate(1), Gate::Open);
    let notice = Notification::CONFERENCE_ESTABLISHED.into();
    rig.exchange(|stack, now| stack.facility(now, isdn, notice));
    rig.never("notify_indication");
    rig.floor("out", "tx_request", "granted_to_other");
    rig.want("release_indication", json!({ "isdn_cause": 1 }));
    rig.assert_idle();
}
