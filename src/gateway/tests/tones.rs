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
