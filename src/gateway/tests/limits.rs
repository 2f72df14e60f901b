//! What a core or an operator does to one call disturbs no other.

use super::rig::*;
use crate::gateway::Party;

#[test]
fn digits_that_could_not_be_played_are_refused_whole() {
    let mut rig = Rig::new();
    let call = rig.active("duplex");
    let send = |rig: &mut Rig, count| {
        rig.core("dtmf_request", &call.name, json!({ "digits": "1".repeat(count) }));
        std::mem::take(&mut rig.gateway.media().digits).len()
    };
    assert_eq!(send(&mut rig, 60), 60);
    assert_eq!(send(&mut rig, 5), 0);
    rig.want(
        "error",
        json!({ "message": "dtmf_request: more than 64 digits would be waiting to be played" }),
    );
    assert_eq!(send(&mut rig, 4), 4);
    assert_eq!((0..1000).map(|_| send(&mut rig, 64)).sum::<usize>(), 0);
    rig.wait(1600);
    assert_eq!((send(&mut rig, 11), send(&mut rig, 10)), (0, 10));
}

#[test]
fn a_digit_takes_the_time_that_the_limit_assumes() {
    let mut generator = dsp::dtmf::Generator::new();
    generator.push(dsp::dtmf::Digit::from_char('1').unwrap()).unwrap();
    let samples = crate::gateway::call::DIGIT_TIME.as_millis() as usize * dsp::SAMPLES_PER_MS;
    generator.fill(&mut vec![0; samples - 1]);
    assert!(!generator.is_idle());
    generator.fill(&mut [0]);
    assert!(generator.is_idle());
}

#[test]
fn a_flood_of_notifications_does_not_fill_the_d_channel() {
    let mut rig = Rig::new();
    let call = rig.active("duplex");
    for _ in 0..1000 {
        rig.core("notify_request", &call.name, json!({ "notification": "multiparty" }));
    }
    assert_eq!(std::iter::from_fn(|| rig.poll_message(MessageType::NOTIFY)).count(), 20);
    rig.want("error", json!({ "call": call.name }));
    rig.wait(200);
    rig.core("notify_request", &call.name, json!({ "notification": "held" }));
    rig.message(MessageType::NOTIFY);
}

#[test]
fn a_restart_by_the_operator_is_recorded_as_the_gateways_doing() {
    let mut rig = Rig::new();
    let (_first, second) = (rig.active("duplex"), rig.active("duplex"));
    rig.gateway.restart(rig.now, "e0", Some(2)).unwrap();
    rig.settle();
    rig.want("release_indication", json!({ "call": second.name, "cause": 14 }));
    assert_eq!(rig.records.len(), 1);
    rig.gateway.restart(rig.now, "e0", None).unwrap();
    rig.settle();
    let endings: Vec<_> = rig.records.iter().map(|r| (r.ended_by, r.isdn_cause.0)).collect();
    assert_eq!(endings, [(Party::Gateway, 41); 2]);
    rig.assert_idle();
}

#[test]
fn a_new_gateway_has_the_exchange_drop_the_calls_of_the_last() {
    let mut rig = Rig::new();
    let stale = [rig.active("duplex"), rig.active("simplex")];
    let config = rig.gateway.config().clone();
    rig.gateway = crate::gateway::Gateway::new(rig.now, config, Default::default());
    rig.gateway.handle_line(rig.now, 0, true);
    rig.settle();
    rig.wait(10_000);
    stale.iter().for_each(|call| _ = rig.cleared(call.isdn));
    rig.assert_idle();
}
