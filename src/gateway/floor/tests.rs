use super::Action::{Cease, Cue};
use super::*;
use crate::config::values::Millis;

const ASK: Action = Action::Request(TxPriority::Normal);
const KEEP: Action = Action::Gate(Gate::Keep);
const OPEN: Action = Action::Gate(Gate::Open);
const DRAIN: Action = Action::Gate(Gate::Drain);
const CLOSE: Action = Action::Gate(Gate::Closed);

struct Script {
    now: Instant,
    floor: Floor,
}

impl Script {
    fn new(status: TxStatus, permitted: bool) -> Self {
        let now = Instant::now();
        let settings = Settings {
            vad_release_ms: Millis(1000),
            talk_limit_ms: Millis(60_000),
            ..Settings::default()
        };
        let floor = Floor::new(
            now,
            settings,
            Opening { status, permitted, speaking: false, kept: false, suspended: false },
        );
        Self { now, floor }.quietly()
    }

    fn free() -> Self {
        Self::new(TxStatus::NotGranted, true)
    }

    fn talking() -> Self {
        let mut script = Self::new(TxStatus::Granted, true);
        script.speak();
        script
    }

    fn quietly(mut self) -> Self {
        self.actions();
        self
    }

    fn actions(&mut self) -> Vec<Action> {
        std::iter::from_fn(|| self.floor.poll_action()).collect()
    }

    fn speak(&mut self) -> Vec<Action> {
        self.floor.speech_started(self.now);
        self.actions()
    }

    fn pause(&mut self, ms: u64) -> Vec<Action> {
        self.floor.speech_ended(self.now);
        self.wait(ms)
    }

    fn wait(&mut self, ms: u64) -> Vec<Action> {
        let end = self.now + Duration::from_millis(ms);
        while let Some(at) = self.floor.next_deadline().filter(|&at| at <= end) {
            self.floor.handle_timeout(at);
        }
        self.now = end;
        self.actions()
    }

    fn key(&mut self, code: &str) -> Vec<Action> {
        self.floor.code(self.now, Code::find(code).unwrap());
        self.actions()
    }

    fn drained(&mut self) -> Vec<Action> {
        self.floor.drained(self.now);
        self.actions()
    }

    fn told(&mut self, status: TxStatus, permitted: bool) -> Vec<Action> {
        self.floor.decision(
            self.now,
            TxDecision { status, permitted: Some(permitted), is_answer: false },
        );
        self.actions()
    }

    fn answered(&mut self, status: TxStatus) -> Vec<Action> {
        self.floor
            .decision(self.now, TxDecision { status, permitted: Some(true), is_answer: true });
        self.actions()
    }
}

#[test]
fn a_turn_by_voice_survives_pauses_and_ends_after_its_last_word() {
    let mut script = Script::free();
    assert_eq!(script.speak(), [KEEP, ASK]);
    assert_eq!(script.pause(1500), []);
    assert_eq!(script.answered(TxStatus::Granted), [OPEN, Cue(Guidance::Granted)]);
    assert_eq!(script.wait(900), []);
    script.speak();
    assert_eq!(script.pause(1000), [DRAIN]);
    assert_eq!(script.speak(), [OPEN]);
    assert_eq!(script.pause(1000), [DRAIN]);
    assert_eq!(script.drained(), [DRAIN], "that may have been the end of the first drain");
    assert_eq!(script.drained(), [Cease, Cue(Guidance::Released)]);
    assert_eq!(script.told(TxStatus::Ceased, true), []);
    assert_eq!(script.floor.talk_time(script.now), Duration::from_millis(2900));
}

#[test]
fn refused_speech_is_dropped_and_never_sent_late() {
    for refusal in [TxStatus::NotGranted, TxStatus::GrantedToOther] {
        let mut script = Script::free();
        script.speak();
        assert_eq!(script.answered(refusal), [CLOSE, Cue(Guidance::VoiceRefused)]);
        assert_eq!(script.wait(5000), []);
        assert_eq!(script.told(TxStatus::Granted, true), [CLOSE, OPEN, Cue(Guidance::Granted)]);
    }
}

#[test]
fn a_caller_who_talks_on_after_refusals_asks_ever_less_often() {
    let mut script = Script::free();
    let mut requests = 0;
    for _ in 0..120 {
        if [script.speak(), script.wait(700), script.pause(300)].concat().contains(&ASK) {
            requests += 1;
            script.answered(TxStatus::NotGranted);
        }
    }
    assert_eq!(requests, 7);
}

#[test]
fn a_free_floor_or_a_key_ends_the_wait() {
    let mut script = Script::talking();
    assert_eq!(script.told(TxStatus::Interrupt, true), [CLOSE, Cue(Guidance::Interrupt)]);
    script.wait(1500);
    assert_eq!(script.told(TxStatus::Ceased, true), [Cue(Guidance::Ceased), CLOSE, KEEP, ASK]);
    script.answered(TxStatus::NotGranted);
    assert!(script.key("*750").contains(&Action::Request(TxPriority::Emergency)));
}

#[test]
fn each_priority_has_its_tone_and_only_a_higher_one_asks_again() {
    let mut script = Script::free();
    for (code, priority, tone) in [
        ("*759", TxPriority::Normal, Guidance::Request),
        ("*752", TxPriority::High, Guidance::RequestHigh),
        ("*751", TxPriority::PreEmptive, Guidance::RequestPreEmptive),
        ("*750", TxPriority::Emergency, Guidance::RequestEmergency),
    ] {
        assert_eq!(script.key(code), [KEEP, Action::Request(priority), Cue(tone)]);
        assert_eq!(script.key("*759"), []);
    }
}

#[test]
fn a_keyed_turn_outlasts_a_short_release_time_but_does_not_stick() {
    let mut script = Script::free();
    script.key("*759");
    script.answered(TxStatus::Granted);
    assert_eq!(script.wait(14_999), []);
    assert_eq!(script.wait(1), [DRAIN]);
    assert_eq!(script.wait(10_000), [Cease, CLOSE], "even if the audio path never answers");
}

#[test]
fn the_talk_limit_warns_and_then_ends_an_endless_stream() {
    let mut script = Script::talking();
    assert_eq!(script.wait(50_000), [Cue(Guidance::TalkWarning)]);
    assert_eq!(script.wait(10_000), [DRAIN]);
    assert_eq!(script.drained(), [Cease, Cue(Guidance::Released)]);
    script.pause(10);
    assert_eq!(script.speak(), [], "the radios get their chance");
}

#[test]
fn a_queued_request_keeps_its_speech_for_a_while_and_can_be_taken_back() {
    let mut script = Script::free();
    script.speak();
    script.answered(TxStatus::Queued);
    script.told(TxStatus::GrantedToOther, true);
    assert_eq!(script.floor.view(), FloorView::Queued);
    assert_eq!(script.pause(10_000), [CLOSE]);
    assert_eq!(script.key("#759"), [Cease, CLOSE, Cue(Guidance::Released)]);
    assert_eq!(script.answered(TxStatus::Granted), [Cease], "a grant that crossed it");
}

#[test]
fn a_request_that_gets_no_answer_is_taken_back() {
    let mut script = Script::free();
    script.speak();
    assert_eq!(script.wait(10_000), [Cease, CLOSE, Cue(Guidance::VoiceRefused)]);
}

#[test]
fn a_talker_who_vanishes_is_taken_to_have_ceased() {
    let mut script = Script::free();
    assert_eq!(script.told(TxStatus::GrantedToOther, true), [Cue(Guidance::GrantedToOther)]);
    script.wait(10_000);
    script.floor.other_heard(script.now);
    assert_eq!(script.wait(14_999), []);
    assert_eq!(script.wait(1), [Cue(Guidance::Ceased)]);
    assert_eq!(script.speak(), [KEEP, ASK]);
}

#[test]
fn a_broadcast_listener_can_never_ask() {
    let mut script = Script::new(TxStatus::GrantedToOther, false);
    script.wait(60_000);
    assert_eq!(script.speak(), []);
    assert_eq!(script.key("*750"), [Cue(Guidance::NotPermitted)]);
}

#[test]
fn a_withdrawal_interrupts_and_bars_requests_until_the_next_word() {
    let mut script = Script::talking();
    assert!(script.told(TxStatus::Withdrawn, true).contains(&Cue(Guidance::Interrupt)));
    assert_eq!(script.floor.view(), FloorView::Withdrawn);
    script.pause(30_000);
    assert_eq!(script.speak(), []);
    assert_eq!(script.told(TxStatus::Ceased, true), [Cue(Guidance::Ceased), CLOSE, KEEP, ASK]);
}

#[test]
fn permission_alone_has_its_tones() {
    let mut script = Script::free();
    assert_eq!(script.told(TxStatus::NotGranted, false), [Cue(Guidance::NotPermitted)]);
    assert_eq!(script.told(TxStatus::NotGranted, true), [Cue(Guidance::Permitted)]);
}

#[test]
fn a_grant_to_a_held_call_is_handed_back() {
    let mut script = Script::free();
    script.floor.suspend(script.now, true);
    assert_eq!(script.quietly().told(TxStatus::Granted, true), [Cease]);
}

#[test]
fn a_talker_who_vanishes_leaves_the_permission_as_the_core_set_it() {
    let mut script = Script::free();
    script.told(TxStatus::GrantedToOther, false);
    script.wait(60_000);
    assert_eq!(script.speak(), []);
    assert_eq!(script.key("*759"), [Cue(Guidance::NotPermitted)]);
}

#[test]
fn a_keyed_request_hears_the_tone_of_its_answer() {
    for (answer, tone) in [
        (TxStatus::Granted, Guidance::Granted),
        (TxStatus::NotGranted, Guidance::Refused),
        (TxStatus::GrantedToOther, Guidance::GrantedToOther),
    ] {
        for is_taken in [false, true] {
            let mut script = Script::free();
            script.told(if is_taken { TxStatus::GrantedToOther } else { TxStatus::Ceased }, true);
            script.key("*759");
            assert_eq!(script.answered(answer).last(), Some(&Cue(tone)));
        }
    }
}
