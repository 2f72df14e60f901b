//! The keys and the screen, with no terminal.

use tetra::isdncc::{Mode, TxPriority};

use super::*;
use crate::io::terminal::Key;
use crate::swmi::builtin::{
    Action, CallKey, CallView, FloorView, HeadsetView, OtherCall, Party, Target,
};

fn call(key: u64, state: RadioCallState, floor: Option<FloorView>) -> CallView {
    CallView {
        call: CallKey(key),
        with: Party::Phone(format!("4055501{key:02}").parse().ok()),
        state,
        mode: Mode::Simplex,
        priority: 0,
        on_hold: false,
        floor,
        permitted: true,
        members: Vec::new(),
    }
}

fn controls(calls: Vec<CallView>) -> Controls {
    let mut controls = Controls::default();
    controls.update(Instant::now(), calls);
    controls
}

/// What the last of the keys asks for.
fn typed(controls: &mut Controls, keys: &str) -> Option<Command> {
    let key = |letter| match letter {
        '\n' => Key::Enter,
        '<' => Key::Backspace,
        'v' => Key::Down,
        _ => Key::Char(letter),
    };
    keys.chars().fold(None, |_, letter| controls.press(Instant::now(), key(letter)))
}

fn screen(controls: &Controls, log: &[String], size: (usize, usize)) -> Vec<String> {
    let headset = HeadsetView { microphone_peak: 0, speaker_peak: 2400, problem: None };
    let layout = Layout {
        radio: "1100".parse().unwrap(),
        controls,
        headset: Some(&headset),
        talk_time_left: None,
        has_sample_caller: false,
        log,
    };
    layout.rows(size).iter().map(|row| row.content().clone()).collect()
}

#[test]
fn the_talk_key_toggles_ignores_repeats_and_lets_go_by_itself() {
    let start = Instant::now();
    let at = |ms| start + Duration::from_millis(ms);
    let talking = || vec![call(1, RadioCallState::Active, Some(FloorView::Mine))];
    let release = Some(Command::Act(Action::Release));
    assert_eq!(typed(&mut controls(vec![call(1, RadioCallState::Ringing, None)]), " "), None);

    let mut controls = controls(vec![call(1, RadioCallState::Active, Some(FloorView::Free))]);
    assert_eq!(
        controls.press(at(0), Key::Char(' ')),
        Some(Command::Act(Action::Push(TxPriority::Normal)))
    );
    assert_eq!(controls.update(at(0), talking()), None);
    assert!((1..20).all(|repeat| controls.press(at(repeat * 40), Key::Char(' ')).is_none()));
    assert_eq!(controls.press(at(2000), Key::Char(' ')), release);
    typed(&mut controls, "d");
    assert_eq!(controls.update(at(59_000), talking()), None);
    assert_eq!(controls.update(at(60_000), talking()), release);
}

#[test]
fn a_talk_key_that_is_held_down_leaves_the_transmitter_off() {
    for was_talking in [false, true] {
        let (start, mut controls, mut talks) = (Instant::now(), Controls::default(), was_talking);
        for ms in [0, 500, 533, 566, 600] {
            let now = start + Duration::from_millis(ms);
            let floor = if talks { FloorView::Mine } else { FloorView::Free };
            controls.update(now, vec![call(1, RadioCallState::Active, Some(floor))]);
            if let Some(command) = controls.press(now, Key::Char(' ')) {
                talks = command != Command::Act(Action::Release);
            }
        }
        assert!(!talks, "{was_talking}");
    }
}

#[test]
fn keys_act_on_the_chosen_call_or_the_one_that_fits() {
    let states = [
        RadioCallState::Held,
        RadioCallState::Active,
        RadioCallState::Waiting,
        RadioCallState::Held,
    ];
    let calls: Vec<_> = (1..).zip(states).map(|(key, state)| call(key, state, None)).collect();
    for (keys, action) in [
        ("x", Action::HangUp(Some(CallKey(2)))),
        ("vx", Action::HangUp(Some(CallKey(3)))),
        ("a", Action::TakeWaiting(None, OtherCall::Hold)),
        ("vr", Action::Retrieve(None)),
        ("vvvvr", Action::Retrieve(Some(CallKey(4)))),
        ("#", Action::Digits("#".to_owned())),
        ("d\n47x12<1\n", Action::Dial("4711".parse::<Target>().unwrap().into())),
        ("t+4930\n", Action::Dial("tel:+4930".parse::<Target>().unwrap().into())),
    ] {
        assert_eq!(typed(&mut controls(calls.clone()), keys), Some(Command::Act(action)), "{keys}");
    }
    assert_eq!(typed(&mut controls(calls.clone()), "qnq"), None);
    assert_eq!(typed(&mut controls(calls), "qy"), Some(Command::Quit));
}

#[test]
fn the_screen_fits_any_size_and_keeps_the_chosen_call_in_view() {
    let mut controls =
        controls((1..=12).map(|key| call(key, RadioCallState::Held, None)).collect());
    typed(&mut controls, "vvvvvvvvvvd\n");
    let log = vec!["ä long line ".repeat(30); 40];
    for (width, height) in (0..100).step_by(9).flat_map(|width| (0..30).map(move |h| (width, h))) {
        let rows = screen(&controls, &log, (width, height));
        assert_eq!(rows.len(), height);
        assert!(rows.iter().all(|row| row.chars().count() <= width));
        let has_choice = rows.iter().any(|row| row.contains("> telephone 405550111"));
        assert!(has_choice || width < 30 || height < 3, "{rows:#?}");
    }
}

#[test]
fn the_log_is_shown_as_text_beside_the_meters() {
    let mut pane = LogPane::default();
    (0..500).for_each(|_| pane.push("old"));
    pane.write_all("2026-01-31T23:59:58.123456Z  WARN a\x1b[2J\u{9b}\u{202E}b\n".as_bytes())
        .unwrap();
    assert_eq!(pane.lines().len(), MAX_LOG_LINES);
    let rows = screen(&Controls::default(), pane.lines().make_contiguous(), (80, 24));
    assert!(rows.contains(&"23:59:58  WARN a?[2J??b".to_owned()), "{rows:#?}");
    assert_eq!(rows[1], format!(" microphone [{:20}]   speaker [{:20}]", "", "#".repeat(13)));
}
