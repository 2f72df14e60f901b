//! Any order of inputs keeps the core's rules, and leaves nothing behind.

use std::collections::BTreeSet;

use proptest::prelude::*;

use super::*;

const FEW_CHANNELS: &str = r#"
    core = { kind = "builtin", channels = 2, grant_ms = 100, floor_queue = 1 }
    radio = [
        { ssi = 1, max_waiting = 2, forward_no_reply = 2 },
        { ssi = 2, answer = "auto", answer_ms = 0, forward_busy = 3 },
        { ssi = 3, mode = "duplex", forward_busy = 1, forward_unreachable = "tel:701" },
    ]
    group = [
        { ssi = 90, radios = [1, 2, 3], phones = ["701", "702"] },
        { ssi = 91, radios = [1, 2], broadcast = true },
    ]
"#;

fn one_of<T: Clone>(choice: usize, all: &[T]) -> T {
    all[choice % all.len()].clone()
}

fn some_action(a: usize, b: usize) -> Action {
    let to = one_of(b, &["1", "2", "3", "90", "91", "tel:701"]);
    let dial = Action::Dial(Dial { priority: one_of(b / 8, &[0, 0, 0, 12, 15]), ..dial(to) });
    let keeps_calls = !b.is_multiple_of(4);
    let common = [
        dial,
        Action::Answer(None),
        Action::TakeWaiting(None, one_of(b, &[OtherCall::Hold, OtherCall::Clear])),
        Action::Push(one_of(b, &[TxPriority::Normal, TxPriority::Emergency])),
        Action::Hold,
        Action::Retrieve(None),
        Action::Return,
    ];
    let rare = [
        Action::Release,
        Action::HangUp(None),
        Action::Reject(None),
        Action::RefuseAsBusy(None),
        Action::Roam { keeps_calls },
        Action::Migrate { keeps_calls },
        Action::Vanish,
        Action::InterrogateHold,
        Action::AskCompletion,
        Action::Recall,
        Action::Include("702".parse().unwrap()),
    ];
    if a.is_multiple_of(3) { one_of(a / 3, &rare) } else { one_of(a / 3, &common) }
}

fn some_indication(a: usize, b: usize) -> (&'static str, Value) {
    let number = one_of(b, &["701", "702"]);
    let maybe = one_of(b / 2, &[Some(number), None]);
    let step = one_of(b, &["watch", "accepted", "free", "cancelled"]);
    let all = [
        ("alerting_indication", json!({"number": number, "completion_possible": true})),
        ("complete_indication", json!({"number": number, "restricted": maybe.is_none()})),
        ("complete_indication", json!({"number": number})),
        ("tx_indication", json!({"condition": "request", "priority": "normal", "number": maybe})),
        ("tx_indication", json!({"condition": "ceased", "priority": "normal", "number": maybe})),
        (
            "notify_indication",
            json!({"notification": one_of(b, &["held", "retrieved", "forwarded"])}),
        ),
        ("release_indication", json!({"cause": 2, "number": maybe, "completion_possible": true})),
        ("completion_indication", json!({"step": step, "service": "busy", "identity": "2"})),
    ];
    one_of(a, &all)
}

struct Mute;

impl Headsets for Mute {
    fn microphone(&mut self, _: Identity, _: &mut Frame) {}
    fn speaker(&mut self, _: Identity, _: &Frame) {}
}

impl Bench {
    fn legs(&self) -> BTreeSet<String> {
        self.core.calls.values().flat_map(|call| &call.legs).map(|leg| leg.id.to_string()).collect()
    }

    fn some_input(&mut self, serial: usize, [kind, who, a, b]: [usize; 4]) {
        use SwmiAction::{Continue, Permit, Withdraw};
        let (ssi, legs) = (one_of(who, &[1, 2, 3]), Vec::from_iter(self.legs()));
        match kind % 16 {
            0..=7 => drop(self.try_act(ssi, some_action(a, b))),
            8 | 9 => {
                let priority = json!({"priority": one_of(b, &[0, 0, 0, 13])});
                self.phone_calls_with(
                    &format!("g{serial}"),
                    one_of(a, &[1, 2, 3, 90, 91]),
                    priority,
                );
            }
            10..=13 if !legs.is_empty() => {
                let (primitive, fields) = some_indication(a, b);
                self.indicate(&one_of(who, &legs), primitive, fields);
            }
            14 => {
                let action = one_of(a, &[Withdraw, Continue, Permit(false), Permit(true)]);
                let _ = self.core.control(self.now, radio(ssi), action);
            }
            _ => self.wait(one_of(a, &[100, 1000, 6000, 20_000])),
        }
        self.step_speech(&mut Mute);
        self.collect();
    }

    fn check_rules(&self) {
        let limit = self.core.settings.channels;
        let on_air = self.core.calls.values().filter(|call| call.uses_channel()).count();
        assert!(limit == 0 || on_air <= limit, "{on_air} calls on air");
        assert_eq!(self.core.streams.len(), self.legs().len());
        let active = self.core.radios.iter().filter(|(_, radio)| radio.is_active());
        assert!(active.map(|(&identity, _)| identity).eq(self.core.active_radios()));
        for ssi in 1..=3 {
            let count = |state| self.states(ssi).into_iter().filter(|&is| is == state).count();
            let engaged = count(RadioCallState::Calling)
                + count(RadioCallState::Ringing)
                + count(RadioCallState::Active);
            assert!(engaged <= 1, "radio {ssi} is in {engaged} calls");
            if let Some(radio) = self.core.radios.get(&radio(ssi)) {
                assert_eq!(radio.hold_swmi.held().len(), count(RadioCallState::Held));
                assert_eq!(radio.waiting.status().waiting, count(RadioCallState::Waiting));
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_inputs_keep_the_rules_and_leave_nothing(
        fleet in prop::sample::select(&[FEW_CHANNELS, FLEET, "[gateway]"][..]),
        inputs in prop::collection::vec(prop::array::uniform4(0..5040_usize), 0..120),
    ) {
        let mut bench = Bench::new(fleet);
        for (serial, choice) in inputs.into_iter().enumerate() {
            bench.some_input(serial, choice);
            bench.check_rules();
        }
        for _ in 0..3 {
            bench.wait(3_600_000);
            while let Some(leg) = bench.legs().pop_first() {
                bench.phone_hangs_up(&leg);
            }
            for ssi in [1, 2, 3, 90, 91] {
                while bench.try_act(ssi, Action::HangUp(None)).is_ok() {}
            }
        }
        prop_assert!(bench.core.is_idle());
        prop_assert_eq!(bench.core.next_deadline(), None);
    }
}
