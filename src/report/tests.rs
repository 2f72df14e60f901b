use base64::Engine;

use super::*;
use crate::io::audio::{CALLER, Channel, REPLY, Recording};

const HOSTILE: &str = "</script></title><!--<b>&amp;";

fn lane(kind: LaneKind, spans: &[(f64, f64, &str)]) -> Lane {
    let span = |&(start_ms, end_ms, label): &(_, _, &str)| Span::new(start_ms, end_ms, label);
    Lane { kind, spans: spans.iter().map(span).collect() }
}

fn call(title: &str) -> Report {
    let track = |start_ms, samples| Track { direction: "says".into(), start_ms, samples };
    let step = |at_ms, from, to, label: &str, detail: &str| Step {
        at_ms,
        from,
        to,
        label: label.into(),
        detail: detail.into(),
        is_failure: false,
    };
    let telephone = Party {
        name: "Telephone 30123456".into(),
        tracks: vec![track(0.0, CALLER.samples())],
        lanes: vec![
            lane(LaneKind::Digits, &[(500.0, 600.0, "4"), (700.0, 800.0, "7")]),
            lane(LaneKind::Floor, &[(3550.0, 9200.0, "granted")]),
            lane(LaneKind::Hold, &[(15_500.0, 16_000.0, title)]),
        ],
    };
    let radio =
        Party { name: title.into(), tracks: vec![track(9500.0, REPLY.samples())], lanes: vec![] };
    let steps = vec![
        step(-40.0, 0, 1, "SETUP", "30123456 to 30555000\nBearer capability: speech"),
        step(-20.0, 1, 0, "CONNECT", ""),
        step(1400.0, 1, 1, "dialled 4711#", ""),
        step(1405.0, 1, 2, "setup_indication", title),
    ];
    Report {
        title: title.into(),
        summary: vec![("Outcome".into(), title.into())],
        failure: Some(title.into()),
        parties: vec![telephone, radio],
        ladder: Some(Ladder {
            columns: ["Exchange", "Gateway", "Core"].map(Into::into).into(),
            steps,
        }),
    }
}

fn page(report: &Report) -> String {
    let mut page = Vec::new();
    report.write(&mut page).unwrap();
    String::from_utf8(page).unwrap()
}

fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    text.split_once(start).unwrap().1.split_once(end).unwrap().0
}

#[test]
fn text_stays_text() {
    let (plain, hostile) = (page(&call("A call")), page(&call(HOSTILE)));
    assert_eq!(hostile.matches('<').count(), plain.matches('<').count());
    let model = between(&hostile, r#"type="application/json">"#, "</script>");
    assert_eq!(serde_json::from_str::<serde_json::Value>(model).unwrap()["title"], HOSTILE);
}

#[test]
fn a_track_is_a_wav_file_of_the_same_samples() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("track.wav");
    let wav = STANDARD.decode(between(&page(&call("A call")), ";base64,", "\"")).unwrap();
    std::fs::write(&path, wav).unwrap();
    let mut recording = Recording::open(&path, Channel::Mix).unwrap();
    assert_eq!(recording.read_all(std::time::Duration::MAX).unwrap(), CALLER.samples());
    assert_eq!(recording.warning(), None);
}
